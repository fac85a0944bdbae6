from .base import Inequalities as Inequalities
from .base import Shape as Shape
from .concave import Concave as Concave
from .increasing import Increasing as Increasing
from .k_monotone import KMonotone as KMonotone
from .linear import Linear as Linear
from .p_curve import PCurve as PCurve
