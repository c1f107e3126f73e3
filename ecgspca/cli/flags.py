"""A flag for each setting, made from its declaration."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated, Any, get_args, get_origin

from cyclopts import Group, Parameter
from pydantic.fields import FieldInfo

from ecgspca.settings import GROUPS, Settings
from ecgspca.settings.reference import choices, group_title, toml_value

Command = Callable[..., Any]

_HELP_GROUPS = {
    group: Group(group_title(group), sort_key=order) for order, group in enumerate(GROUPS, start=1)
}


def with_settings(names: Iterable[str] = Settings.model_fields) -> Callable[[Command], Command]:
    """Turn a command's `**flags` into one flag for each of the named settings."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        flags = [
            _flag(name, field, _HELP_GROUPS[group])
            for group in GROUPS
            for name, field in group.model_fields.items()
            if name in names
        ]
        command.__dict__["__signature__"] = signature.replace(parameters=[*own, *flags])
        command.__annotations__ = {p.name: p.annotation for p in [*own, *flags]}
        return command

    return decorate


def given_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that the user gave. A list is written a,b or by repeating its flag."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name, value in given.items():
        if isinstance(value, list):
            items = [item.strip() for text in value for item in text.split(",") if item.strip()]
            takes_text = str in get_args(Settings.model_fields[name].annotation)
            given[name] = items[0] if len(items) == 1 and takes_text else items
    return given


def normalised(tokens: Sequence[str]) -> list[str]:
    """Accept a setting as TOML spells it too: --n_components, and --refine false."""
    result: list[str] = []
    for token in tokens:
        if token.startswith("--"):
            flag, equals, value = token.partition("=")
            result.append(flag.replace("_", "-") + equals + value)
        elif result and token.lower() in ("true", "false") and _is_switch(result[-1]):
            result[-1] += f"={token}"
        else:
            result.append(token)
    return result


def _is_switch(token: str) -> bool:
    field = Settings.model_fields.get(token.removeprefix("--").replace("-", "_"))
    return token.startswith("--") and field is not None and field.annotation is bool


def _placeholder(field: FieldInfo) -> str | None:
    kinds = {field.annotation, *get_args(field.annotation)}
    if bool in kinds:
        return None
    return "NUMBER" if float in kinds else "N" if int in kinds and str not in kinds else "NAME"


def _flag(name: str, field: FieldInfo, group: Group) -> inspect.Parameter:
    # Values stay text here, so that a flag is checked exactly as a keyword or a TOML key is.
    kind: Any = str
    if field.annotation is bool:
        kind = bool
    elif any(get_origin(option) is tuple for option in get_args(field.annotation)):
        kind = list[str]
    text = field.description or ""
    if options := choices(field):
        text += f" One of {', '.join(options)}."
    if field.default is not None:
        text += " Default: {}.".format(toml_value(field.default).strip('"'))
    parameter = Parameter(
        help=text,
        metavar=_placeholder(field),
        group=group,
        negative_iterable=(),
        show_default=False,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, parameter],
    )
