"""Every table and figure of Giguelay and Huet (arXiv 1708.08676), computed afresh beside the printed values."""

from kmono_jax.paper.reproduction import each_table, reproduce
from kmono_jax.paper.results import Cell, Reproduction, Table

__all__ = ["Cell", "Reproduction", "Table", "each_table", "reproduce"]
