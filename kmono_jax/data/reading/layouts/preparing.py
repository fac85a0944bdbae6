"""What single named formats need beyond their roles."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from kmono_jax.data.reading.options import Choice
from kmono_jax.data.reading.roles.questions import ask
from kmono_jax.data.reading.roles.rows import SPECIES_RANKS, check_ranks
from kmono_jax.data.reading.roles.table import Table

_SPECIES_NAME = re.compile(r"[A-Z][a-z]+ (\([A-Z]\w+\) )?([x\u00d7] ?)?[a-z][a-z-]{2,}(?![.\w])")
_CHAIN = re.compile(r"TR[ABGD]|IG[HKL]")
_STRAY_SHARE = 0.02


def columns_called(table: Table, names: str) -> list[int]:
    """The columns that a `Format` names, as far as the table has them with values."""
    found: list[int] = []
    for wanted in names.split():
        if wanted.startswith("("):
            found += sorted(j for name, j in table.plain_header.items() if re.fullmatch(wanted, name))
        else:
            present = [table.plain_header[name] for name in wanted.split("|") if name in table.plain_header]
            found += [j for j in present if not table.matches(j, "(?i)|na|null").all()][:1]
    return found


def with_species_filled_in(table: Table) -> Table:
    """Darwin Core's names, cut to the species. GBIF leaves `species` blank for a name that its backbone lacks."""
    if table.reading.class_column:
        return table
    (name,) = columns_called(table, "scientificname")
    species, rank = columns_called(table, "species"), columns_called(table, "taxonrank")
    if species and not table.matches(species[0], "|NA").any():
        return table
    if species:
        return table.joined(name, species[0], lambda whole, own: _species_of(whole, "") if own in ("", "NA") else own)
    if rank and rank[0] not in table.stated("where") + table.stated("by"):
        check_ranks(table, rank)
    if rank and table.distinct(rank[0]) > 1:
        is_cut = re.compile(f"(?i){SPECIES_RANKS}").fullmatch
        return table.joined(rank[0], name, lambda own, whole: _species_of(whole, whole) if is_cut(own) else whole)
    return table


def _species_of(name: str, otherwise: str) -> str:
    found = _SPECIES_NAME.match(name)
    return found[0] if found else otherwise


def check_chains(table: Table) -> Table:
    """Raises a question if receptors of several chains are listed. The table gets a column `chain` to choose by."""
    genes = columns_called(table, "locus|chain") or columns_called(table, "j|jcall|jname|alljhitswithscore|v|vcall")
    if not genes or not table.header:
        return table
    chains = [found[0] if (found := _CHAIN.search(text)) else "other" for text in table.levels(genes[0])]
    places = table.numbers(genes[0])
    sizes = Counter[str]()
    for chain, size in zip(chains, np.bincount(places).tolist(), strict=True):
        sizes[chain] += size
    main = [chain for chain, size in sizes.most_common() if chain != "other" and size > _STRAY_SHARE * len(table)]
    if len(main) < 2:
        return table
    if not columns_called(table, "locus|chain"):
        table, genes = _with_chain_column(table, chains, places), [table.grid.codes.shape[1]]
    if genes[0] in table.stated("where") + table.stated("by") or table.reading.pool:
        return table
    key, where = table.key(genes[0]), dict(table.reading.where or {})
    choices: list[Choice] = [(f"only the {chain} chain", {"where": where | {key: chain}}) for chain in main]
    choices.insert(1, ("one sample for each chain", {"by": table.keys(table.stated("by") + genes)}))
    choices.append(("all chains together", {"where": where | {key: list(sizes)}}))
    raise ask(table, f"lists the receptor chains {', '.join(main)}. Which should be counted?", *choices)


def _with_chain_column(table: Table, chains: list[str], places: np.ndarray) -> Table:
    j = table.grid.codes.shape[1]
    grid = replace(table.grid, codes=np.pad(table.grid.codes, ((0, 0), (0, 1))))
    wider = replace(table, grid=grid, header=[*(table.header or []), "chain"], textual=[*table.textual, j])
    return wider.with_column(j, chains, places)
