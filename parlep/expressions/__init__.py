"""Users' formulas: from text to a checked symbolic form, and from that to numbers. Text is parsed, never executed."""

from parlep.expressions.algebra import is_real, symbol
from parlep.expressions.names import check_name, resolve_parameters
from parlep.expressions.numeric import INDEX, evaluator
from parlep.expressions.parser import number, parse

__all__ = ["INDEX", "check_name", "evaluator", "is_real", "number", "parse", "resolve_parameters", "symbol"]
