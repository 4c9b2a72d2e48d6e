"""What needs no store: the exports of both libraries, and the commands with their flags."""

import contextlib
import dataclasses
import inspect
from inspect import Parameter

import rackcodes
import rackstore
from rackstore.cli.app import parser
from rackstore.client import Download, ObjectInfo
from rackstore.local.store import LocalStore

PROTOCOLS = ("__enter__", "__exit__", "__iter__", "__len__", "__call__", "__add__")


def libraries(facts):
    for package in (rackstore, rackcodes):
        for name in package.__all__:
            add_export(facts, f"{package.__name__}.{name}", getattr(package, name))
    add_export(facts, "rackstore.client.ObjectInfo", ObjectInfo)
    add_export(facts, "rackstore.local.store.LocalStore", LocalStore)
    _add_members(facts, "rackstore.client.Download", Download)
    for name in vars(rackstore.RackstoreError("")):
        facts.add(f"rackstore.RackstoreError.{name}", "attribute")


def add_export(facts, name, export):
    facts.add(name, "class" if inspect.isclass(export) else "function")
    with contextlib.suppress(ValueError):  # a plain exception has no signature
        _add_signature(facts, name, export)
    if inspect.isclass(export):
        _add_members(facts, name, export)
        for base in export.__mro__[1:]:
            if issubclass(base, Exception) or base is tuple:
                facts.add(f"{name} is a", base.__name__)


def _add_members(facts, owner, kind):
    names = {name for base in kind.__mro__ if base.__module__ != "builtins" for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names.update(field.name for field in dataclasses.fields(kind))
    for name in names:
        member = getattr(kind, name, None)
        if name in PROTOCOLS:
            facts.add(f"{owner}.{name}", "method")
        elif name.startswith("_"):
            continue
        elif inspect.isfunction(member) or inspect.ismethod(member):
            facts.add(f"{owner}.{name}", "class method" if inspect.ismethod(member) else "method")
            _add_signature(facts, f"{owner}.{name}", member)
        else:
            facts.add(f"{owner}.{name}", "attribute")


def _add_signature(facts, name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = []
    for position, parameter in enumerate(parameters):
        if parameter.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            facts.add(f"{name} takes", parameter.kind.description)
            continue
        subject = f"{name}({parameter.name})"
        if parameter.kind is not Parameter.KEYWORD_ONLY:
            facts.add(subject, f"position {position}")
        if parameter.kind is not Parameter.POSITIONAL_ONLY:
            facts.add(subject, "keyword")
        if parameter.default is Parameter.empty:
            required.append(parameter.name)
        elif isinstance(parameter.default, str | int | float):
            facts.add(subject, f"default {parameter.default!r}")
    facts.add_required(name, required)


def commands(facts):
    add_command(facts, "rackstore", parser())


def add_command(facts, name, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each.param_type_name == "option"]
    required = [option.opts[0] for option in options if option.required]
    for position, argument in enumerate(arguments):
        _add_parameter(facts, f"{name} argument {position}", argument)
        required += [f"argument {position}"] if argument.required else []
    prefix = command.context_settings.get("auto_envvar_prefix")
    for option in options:
        for flag in (*option.opts, *option.secondary_opts):
            facts.add(f"{name} {flag}", "flag" if option.is_flag else "value")
            _add_parameter(facts, f"{name} {flag}", option)
            if variable := option.envvar or (prefix and f"{prefix}_{option.name.upper()}"):
                facts.add(f"{name} {flag}", f"variable {variable}")
    facts.add_required(name, required)
    for word, subcommand in getattr(command, "commands", {}).items():
        add_command(facts, f"{name} {word}", subcommand)


def _add_parameter(facts, subject, parameter):
    facts.add(subject)
    if parameter.multiple or parameter.nargs == -1:
        facts.add(subject, "repeats")
    if parameter.default and isinstance(parameter.default, str | int | float):
        facts.add(subject, f"default {parameter.default!r}")
