"""From an effect's description to a pedalboard object in this process, with its values set."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from rtsep.dsp.knobs import Knob, Role
from rtsep.effects import built_in, library, plugin_parameters, plugins
from rtsep.effects.description import ENABLED, Effect
from rtsep.effects.parameter import Parameter
from rtsep.errors import InputError, unknown
from rtsep.store import tables

_PLUGINS_KEYS = ("plugin_name", "state_file")


@dataclass
class Loaded:
    effect: Effect
    instance: Any
    is_on: bool = True

    @classmethod
    def around(cls, instance: Any) -> "Loaded":
        """For an object that a program has made itself."""
        name = (
            instance.name if library.is_a(instance, "ExternalPlugin") else type(instance).__name__
        )
        return cls(Effect(name.lower(), name), instance)

    @property
    def is_plugin(self) -> bool:
        return library.is_a(self.instance, "ExternalPlugin")

    @property
    def title(self) -> str:
        return self.effect.title.replace("effect", "plugin" if self.is_plugin else "effect", 1)

    @cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        if self.is_plugin:
            return plugin_parameters.of(self.instance)
        names = built_in.names(self.instance)
        return {name: built_in.BuiltInParameter(self.instance, name) for name in names}

    def parameter(self, name: str) -> Parameter:
        if name not in self.parameters:
            offered = [own for own, each in self.parameters.items() if each.is_offered]
            raise InputError(unknown(f"parameter of {self.effect.name}", name, [*offered, ENABLED]))
        return self.parameters[name]

    def knobs(self) -> list[Knob]:
        """Its switch and its parameters, named `id.parameter`, with today's values as defaults."""
        effect, knobs = self.effect, []
        for name, parameter in self.parameters.items():
            if parameter.is_offered or name in effect.values or name in effect.mapped:
                now = parameter.value(parameter.get(self.instance))
                ends = (parameter.knob.low, parameter.knob.high, now, *effect.mapped.get(name, ()))
                own = {"default": now, "low": min(ends), "high": max(ends)}
                knobs.append(parameter.knob._replace(name=f"{effect.id}.{name}", **own))  # type: ignore[arg-type]
        return knobs if ENABLED in self.parameters else [switch(effect, self.is_on), *knobs]

    def another(self) -> Any:
        """A second instance that is set alike, for more channels."""
        if self.is_plugin:
            path = self.effect.plugin or plugins.installed_twin(self.instance)
            twin = plugins.load(path, self.instance.name)
            plugins.put(twin, "raw_state", self.instance.raw_state)
        else:
            twin = built_in.another(self.instance)
        self.copy_to(twin)
        return twin

    def copy_to(self, twin: Any) -> None:
        for name, parameter in self.parameters.items():
            if parameter.is_offered or name in self.effect.values:
                position = parameter.get(self.instance)
                if parameter.get(twin) != position:
                    parameter.put(twin, position)


def switch(effect: Effect, is_on: bool) -> Knob:
    return Knob(f"{effect.id}.{ENABLED}", Role.EFFECT, "On", 0, 1, float(is_on), "switch", "")


def load(effect: Effect) -> Loaded:
    """Any but a Mix. A plugin's own parameter wins over one of rtsep's keys of the same name."""
    if effect.plugin:
        bundled = effect.values.get("plugin_name")
        instance = plugins.load(effect.plugin, bundled if isinstance(bundled, str) else "")
        ours = [ENABLED, *_PLUGINS_KEYS]
    else:
        instance = built_in.make(effect)
        ours = [ENABLED, "file"] if effect.name == "Convolution" else [ENABLED]
    loaded = Loaded(effect, instance)
    values = dict(effect.values)
    keys = {key: values.pop(key) for key in ours if key in values and key not in loaded.parameters}
    loaded.is_on = tables.value(keys, ENABLED, bool, True)
    if name := tables.value(keys, "plugin_name", str):
        loaded.effect = replace(effect, name=name)
    if "state_file" in keys:
        plugins.load_state(instance, effect.file("state_file"))
    for name, ends in effect.mapped.items():  # Better found now than on stage.
        if name != ENABLED or name in loaded.parameters:
            parameter = loaded.parameter(name)
            for end in () if parameter.knob.choices else ends:
                parameter.position(end)
    for name, written in values.items():
        parameter = loaded.parameter(name)
        parameter.put(instance, parameter.position(written))
    return loaded
