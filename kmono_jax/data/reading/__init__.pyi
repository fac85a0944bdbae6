from .files import read_abundances as read_abundances
