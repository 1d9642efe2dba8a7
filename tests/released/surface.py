"""The public surface as flat facts, so that a release's can be held against a later one's."""

import inspect

import sddp
from docs import api_reference as api
from sddp.files.validation import models_in
from sddp.mediumterm.settings import CaseSettings
from sddp.shortterm.case import find_model, model_names

REQUIRED = "required"


def _arguments(name, function):
    for place, p in enumerate(api.parameters(function)):
        if p.kind is p.VAR_KEYWORD:
            yield f"{name}(**)", "open"
            continue
        yield f"{name}({p.name})", REQUIRED if p.default is p.empty else repr(p.default)
        if p.kind is not p.KEYWORD_ONLY:
            yield f"{name}(#{place + 1})", p.name


def _python():
    for name in sddp.__all__:
        thing = getattr(sddp, name)
        yield name, "class" if inspect.isclass(thing) else "function"
        if name in api.CONSTRUCTED or not inspect.isclass(thing):
            yield from _arguments(name, thing)
        for each in api.MEMBERS.get(name, "").split():
            method, _ = api.member(thing, each)
            yield f"{name}.{each}", "method" if method else "attribute"
            yield from _arguments(f"{name}.{each}", method) if method else ()


def _flags():
    for name, command in api.commands().items():
        yield f"sddp {name}", "command"
        for place, p in enumerate(command.params):
            words = [*p.opts, *p.secondary_opts] if p.param_type_name == "option" else [place + 1]
            for word in words:
                yield f"sddp {name} {word}", REQUIRED if p.required else str(p.default)


def _keys(table, prefix):
    for name, field in table.model_fields.items():
        key, inner = f"{prefix}{field.alias or name}", list(models_in(field.annotation))
        default = "table" if inner or field.default_factory else repr(field.default)
        yield key, REQUIRED if field.is_required() else default
        for each in inner:
            # The forms of a series are the same wherever one stands.
            series = "series" in each.__name__.lower() and "series" not in name
            yield from _keys(each, f"{each.__name__}: " if series else f"{key}.")


def surface():
    facts = dict([*_python(), *_flags(), *_keys(CaseSettings, "weekly: ")])
    for name in model_names():
        facts |= _keys(find_model(name).settings, f"{name}: ")
    return facts


def breaks(old, new):
    """What a program or a case that was written for `old` could trip over in `new`."""
    for fact, was in old.items():
        if fact not in new or (new[fact] != was and was != REQUIRED):
            yield f"{fact} was {was} and is {new.get(fact, 'gone')}"
    for fact, now in new.items():
        owner = fact[: max(map(fact.rfind, "(. "))]
        existed = owner in old or any(each.startswith(f"{owner} ") for each in old)
        if fact not in old and now == REQUIRED and existed:
            yield f"{fact} is new and required"
