"""The public calls whose programs are checked: one file for each family, with its `CASES`."""
