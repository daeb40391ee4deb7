"""MathML as our formulas. Function definitions are written out here, since libSBML would do so without any limit."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise

from ..._errors import InputError
from .._formula import MAX_LENGTH, TRIGONOMETRIC
from .document import Element, Unsupported, libsbml

_MOST_NODES = 150_000  # of a whole file, with its functions written out
_AVOGADRO = 6.02214179e23  # as SBML level 3 fixes it
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_TRUNCATED = "where({0} / {1} < 0, ceil({0} / {1}), floor({0} / {1}))"
_TEMPLATES = {  # by MathML's name and the number of operands
    ("minus", 1): "(-{0})",
    ("minus", 2): "({0} - {1})",
    ("divide", 2): "({0} / {1})",
    ("power", 2): "({0}^{1})",
    ("root", 1): "({0}^0.5)",
    ("root", 2): "({1}^(1 / {0}))",
    ("log", 1): "(ln({0}) / ln(10))",
    ("log", 2): "(ln({1}) / ln({0}))",
    ("ceiling", 1): "ceil({0})",
    ("quotient", 2): _TRUNCATED,
    ("rem", 2): f"({{0}} - {{1}} * {_TRUNCATED})",
    ("not", 1): "({0} == 0)",
    ("implies", 2): "where({0}, {1} != 0, 1)",
}
_TEMPLATES |= {(name, 1): f"{name}({{0}})" for name in ("abs", "exp", "ln", "floor", "factorial", *TRIGONOMETRIC)}
_TEMPLATES |= {(name, 1): f"(1 / {other}({{0}}))" for name, other in _RECIPROCALS.items()}
_TEMPLATES |= {(f"arc{name}", 1): f"arc{other}(1 / {{0}})" for name, other in _RECIPROCALS.items()}
_COMPARISONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_CONSTANTS = {"true": 1.0, "false": 0.0, "pi": math.pi, "exponentiale": math.e}


def number(value: float) -> str:
    """As an operand."""
    text = "0 * 1e999" if math.isnan(value) else repr(float(value)).replace("inf", "1e999")
    return f"({text})" if math.isnan(value) or text.startswith("-") else text


def checked_length(formula: str) -> str:
    if len(formula) > MAX_LENGTH:
        raise InputError(
            f"A formula is over {MAX_LENGTH:,} characters long when written out, the limit. Give parts of it to "
            "assignment rules."
        )
    return formula


def _chain(sign: str, operands: list[str], empty: str) -> str:
    return f"({f' {sign} '.join(operands)})" if operands else empty


def _applied(operator: str, operands: list[str]) -> str:
    truths = [f"({operand} != 0)" for operand in operands]
    match operator:
        case "plus":
            return _chain("+", operands, "0")
        case "times":
            return _chain("*", operands, "1")
        case "and":
            return _chain("*", truths, "1")
        case "or":
            return f"({_chain('+', truths, '0')} > 0)"
        case "xor":
            return reduce("({} != {})".format, truths, "0")
        case "min" | "max" if operands:
            return reduce(f"{operator}({{}}, {{}})".format, operands)
        case "piecewise" if operands:
            formula = operands[-1] if len(operands) % 2 else number(math.nan)
            for value, test in reversed(list(zip(operands[::2], operands[1::2], strict=False))):
                formula = f"where({test}, {value}, {formula})"
            return formula
        case _ if operator in _COMPARISONS:
            return _chain("*", [f"({a} {_COMPARISONS[operator]} {b})" for a, b in pairwise(operands)], "1")
        case _ if (operator, len(operands)) in _TEMPLATES:
            return _TEMPLATES[operator, len(operands)].format(*operands)
    raise Unsupported(f"the MathML function '{operator}' with {len(operands)} arguments")


def _operator_of(node: Element) -> str:
    """MathML's name for it. A csymbol may be given any name, so those go by their type."""
    if node.getType() == libsbml.AST_FUNCTION_DELAY:
        raise Unsupported("a delay")
    if node.getType() == libsbml.AST_FUNCTION_RATE_OF:
        raise Unsupported("rateOf")
    return (node.getOperatorName() if node.isOperator() else node.getName()) or "unknown"


def _operands_of(node: Element) -> list[Element]:
    """A long sum or product comes from libSBML as nested pairs, and is flattened again."""
    later: list[Element] = []
    is_associative = node.getType() in (libsbml.AST_PLUS, libsbml.AST_TIMES)
    while is_associative and node.getNumChildren() == 2 and node.getChild(0).getType() == node.getType():
        later.append(node.getChild(1))
        node = node.getChild(0)
    return [*map(node.getChild, range(node.getNumChildren())), *reversed(later)]


class MathReader:
    """Each formula that it gives can stand as an operand.

    Args:
        model: The SBML model, for its function definitions.
        time: The formula for the model's own time.
        replaced: Formulas that take the place of any call of some functions.
    """

    def __init__(self, model: Element, time: str, replaced: Mapping[str, str]) -> None:
        self._model, self._time, self._replaced = model, time, replaced
        self._nodes = 0

    def __call__(self, node: Element, symbol: Callable[[str], str]) -> str:
        """`symbol` gives the formula for an id."""
        if node is None:
            raise Unsupported("a rule, an assignment or a trigger that has no MathML")
        try:
            return self._formula(node, symbol)
        except RecursionError:
            raise InputError("Its functions call each other in a circle, or too deeply. Write them out.") from None

    def _formula(self, node: Element, symbol: Callable[[str], str]) -> str:
        self._nodes += 1
        if self._nodes > _MOST_NODES:
            raise InputError(f"Its formulas have over {_MOST_NODES:,} terms when written out, the limit. Shorten them.")
        match node.getType():
            case libsbml.AST_NAME:
                return symbol(node.getName())
            case libsbml.AST_NAME_TIME:
                return self._time
            case libsbml.AST_NAME_AVOGADRO:
                return number(_AVOGADRO)
            case libsbml.AST_FUNCTION if node.getName() in self._replaced:
                return self._replaced[node.getName()]
            case _ if node.isNumber():
                return number(node.getValue())
            case _ if node.isConstant():
                return number(_CONSTANTS[node.getName().lower()])
        operands = [self._formula(operand, symbol) for operand in _operands_of(node)]
        if node.getType() == libsbml.AST_FUNCTION:
            return self._called(node.getName(), operands)
        return checked_length(_applied(_operator_of(node), operands))

    def _called(self, name: str, operands: list[str]) -> str:
        function = self._model.getFunctionDefinition(name)
        if function is None or function.getBody() is None or function.getNumArguments() != len(operands):
            raise InputError(f"It calls '{name}' with {len(operands)} arguments, and defines no such function. Add it.")
        arguments = {function.getArgument(k).getName(): operand for k, operand in enumerate(operands)}

        def argument(inner: str) -> str:
            if inner not in arguments:
                raise InputError(f"Its function '{name}' reads '{inner}', which is no argument of it. Make it one.")
            return arguments[inner]

        return self._formula(function.getBody(), argument)
