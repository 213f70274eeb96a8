"""Model formulas such as "dose + age * group", which formulaic turns into columns.

formulaic evaluates parts of a formula as Python. A formula is the user's text, so every such part
is checked first, and may hold only columns, numbers, arithmetic and the `FUNCTIONS`.
"""

import ast
import re
import warnings
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..base.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from formulaic import ModelSpec, SimpleFormula

INTERCEPT = "Intercept"
_MATHS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
FUNCTIONS = ("C", "I", "center", "scale", "poly", "bs", "cr", "cc", *_MATHS)
_ATTRIBUTES = {"np": _MATHS, "contr": ("treatment",)}
_CONTEXT = {name: getattr(np, name) for name in (*_MATHS, "pi")}
_WITH_SIZES = ("poly", "bs", "cr", "cc")  # whose numbers say how many columns to make
_MOST_COLUMNS = 200
_HAS_BAR = "has a |. Give random effects with --subject-col and --subject-effects."
_SYNTAX = (ast.operator, ast.unaryop, ast.cmpop, ast.Load, ast.keyword)


class Formula(NamedTuple):
    """The ``terms`` of a formula, any ``response`` left of its ~, and the columns that it uses."""

    text: str
    terms: "SimpleFormula"
    response: "SimpleFormula | None"
    variables: tuple[str, ...]
    response_variables: tuple[str, ...]

    @property
    def has_intercept(self) -> bool:
        return any(str(term) == "1" for term in self.terms)


def _refusal(text: str, reason: str) -> InputError:
    return InputError(f"The formula {text[:100]!r} {reason}")


@lru_cache(maxsize=16)
def parse(text: str) -> Formula:
    """Nothing is evaluated. Raises InputError unless the formula is valid and harmless."""
    import formulaic

    try:
        _check_arithmetic(text)
        parsed = formulaic.Formula(text)
    except InputError:
        raise
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError, TypeError) as error:
        if "`|`" in (reason := str(error).splitlines()[0]):
            raise _refusal(text, _HAS_BAR) from None
        raise _refusal(
            text,
            f'cannot be read ({reason}). Write it like "dose + age * group", with any name '
            "that has spaces between backticks.",
        ) from None
    response, terms = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula | None) for side in (response, terms)):
        raise _refusal(text, _HAS_BAR)
    if response is not None and len(response) != 1:
        raise _refusal(text, "needs one expression left of the ~, such as log(y + 1) or I(y / 2).")
    of_response = () if response is None else _variables(text, response)
    return Formula(text, terms, response, _variables(text, terms), of_response)


def _check_arithmetic(text: str) -> None:
    """Refuse ``age - 8`` and ``dose**2`` outside I(), where they would mean the column itself."""
    from formulaic.parser.algos import tokenize

    tokens = list(tokenize(text))
    words = [token.token for token in tokens]
    for k, token in enumerate(tokens):
        if token.kind is None or token.kind.value != "value" or words[k] in ("0", "1"):
            continue
        if words[k] == ".":
            raise _refusal(text, "has a dot for all other columns. Name each of them.")
        is_order_of_interactions = words[max(k - 2, 0) : k] in ([")", "**"], [")", "^"])
        if not is_order_of_interactions:
            raise _refusal(
                text,
                f"has {words[k][:20]} outside I(), where it is not arithmetic. Write I(age - 8) "
                "or I(dose**2).",
            )


def _variables(text: str, terms: "SimpleFormula") -> tuple[str, ...]:
    from formulaic.utils.code import sanitize_variable_names

    names: list[str] = []
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            aliases: dict[str, str] = {}  # for names between backticks
            try:
                tree = ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval")
                names += [aliases.get(name, name) for name in _names_in(tree.body)]
            except (SyntaxError, ValueError):
                if "^" in factor.expr:
                    raise _refusal(text, "has a ^ in arithmetic. For a power, write **.") from None
                raise _refusal(
                    text,
                    f"may hold only columns, numbers, arithmetic and {', '.join(FUNCTIONS)}; "
                    f"not {factor.expr[:60]}. For categories write C(name). Compute anything else "
                    "as a column of the table.",
                ) from None
    return tuple(dict.fromkeys(names))


def _names_in(node: ast.AST) -> list[str]:
    """The columns that an expression uses. Raises ValueError for any syntax that is not allowed."""
    match node:
        case ast.Name(id=name):
            return [] if name == "pi" else [name]
        case ast.Constant(value=int() | float()):
            return []
        case ast.Constant(value=str(label)) if not re.search(r"""["'\\`\n]""", label):
            return []
        case ast.Attribute(value=ast.Name(id=owner), attr=name):
            if name in _ATTRIBUTES.get(owner, ()):
                return []
        case ast.Call(func=function, args=arguments, keywords=keywords):
            parts = [*arguments, *(keyword.value for keyword in keywords if keyword.arg)]
            if len(parts) == len(arguments) + len(keywords) and _is_allowed(function, parts):
                return [name for part in parts for name in _names_in(part)]
        case ast.BinOp(left=left, op=operator, right=right):
            names = _names_in(left) + _names_in(right)
            # Python would work out 9**9**9, or repeat a list or a text, however long that took.
            is_plain = not any(_is_sequence(side) for side in (left, right))
            is_plain &= not isinstance(operator, ast.BitXor)
            if is_plain and (names or not isinstance(operator, ast.Pow | ast.LShift)):
                return names
        case ast.UnaryOp() | ast.Compare() | ast.List():
            operands = [
                part for part in ast.iter_child_nodes(node) if not isinstance(part, _SYNTAX)
            ]
            return [name for part in operands for name in _names_in(part)]
    raise ValueError(ast.dump(node))


def _is_sequence(node: ast.AST) -> bool:
    return isinstance(node, ast.List) or isinstance(getattr(node, "value", None), str)


def _is_allowed(function: ast.expr, arguments: list[ast.expr]) -> bool:
    if isinstance(function, ast.Attribute):
        return not _names_in(function)
    if not (isinstance(function, ast.Name) and function.id in FUNCTIONS):
        return False
    sizes = [getattr(argument, "value", None) for argument in arguments[1:2]]
    return function.id not in _WITH_SIZES or all(
        not isinstance(size, int) or size <= _MOST_COLUMNS for size in sizes
    )


def _evaluated(
    text: str, terms: "SimpleFormula | ModelSpec", table: "pd.DataFrame"
) -> "pd.DataFrame":
    from formulaic.errors import DataMismatchWarning

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", DataMismatchWarning)
            return terms.get_model_matrix(table, context=_CONTEXT, na_action="ignore")
    except Exception as error:  # a transform can fail in any way on data that do not suit it
        if isinstance(error, DataMismatchWarning):
            unseen = re.search(r"\{.*\}", str(error))
            raise InputError(
                f"The fitted data have no category {unseen[0] if unseen else ''}, so it has no "
                "coefficient. Use the categories that were fitted."
            ) from None
        reason = str(error).splitlines()[0][:200]
        raise _refusal(text, f"cannot be applied to these columns ({reason}).") from None


def response(formula: Formula, table: "pd.DataFrame") -> np.ndarray:
    """The values that the left side of the formula gives for each row of the ``table``."""
    assert formula.response is not None
    matrix = _evaluated(formula.text, formula.response, table)
    if matrix.shape[1] != 1:
        raise _refusal(formula.text, "needs one column of numbers left of the ~.")
    return matrix.to_numpy(float)[:, 0]


class Encoder:
    """The ``columns`` (M, P) of a formula for a ``table``, their ``labels``, and those of new rows.

    The intercept is among them, if the formula has one. ``references`` names the category that each
    set of coefficients is relative to.
    """

    def __init__(self, formula: Formula, table: "pd.DataFrame") -> None:
        for name in formula.variables:
            if table[name].dtype == "category" and table[name].nunique() > _MOST_COLUMNS:
                raise InputError(
                    f"{name} has {table[name].nunique()} categories, and {_MOST_COLUMNS} is the "
                    "most. If they are subjects, name it with --subject-col."
                )
        matrix = _evaluated(formula.text, formula.terms, table)
        if matrix.shape[1] > _MOST_COLUMNS:
            raise _refusal(formula.text, f"has over {_MOST_COLUMNS} coefficients. Use fewer terms.")
        self.text, self.spec = formula.text, matrix.model_spec
        self.columns, self.labels = matrix.to_numpy(float), list(map(_label, matrix.columns))
        self.references = []
        for factor, (_, state) in self.spec.encoder_state.items():
            levels = [_label(f"{factor}[T.{level}]") for level in state.get("categories", ())]
            if len(levels) == 1:
                raise InputError(
                    f"Every row has {levels[0]}, so it can have no coefficient. Leave it out of "
                    "the formula."
                )
            absent = [level for level in levels if level not in self.labels]
            if len(absent) == 1:
                self.references += absent

    def __call__(self, table: "pd.DataFrame") -> np.ndarray:
        return _evaluated(self.text, self.spec, table).to_numpy(float)


def _label(name: str) -> str:
    """formulaic's name for a column, made plain: "C(diet)[T.2.0]:I(t - 8)" as "diet=2:(t - 8)"."""
    name = re.sub(r"\bC\((`[^`]*`|[\w.]+)(?:,[^\[]*(?:\[[^\]]*\][^\[]*)?)?\)(?=\[)", r"\1", name)
    name = re.sub(r"\[T\.(.*?)\](?=:|$)", r"=\1", name)
    name = re.sub(r"(?<!\))\[(.*?)\](?=:|$)", r"=\1", name)
    name = re.sub(r"(=-?\d+)\.0(?=:|$)", r"\1", name.replace("`", ""))
    name = re.sub(r"^I\(([^()]*)\)$", r"\1", name)
    return re.sub(r"\s*/\s*", "_per_", re.sub(r"\bI\(", "(", name))  # netCDF names have no slash
