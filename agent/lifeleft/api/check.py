"""Everything that `run` would open, tried without connecting."""

from pathlib import Path

from lifeleft.config.load import load_config
from lifeleft.config.schema import Config
from lifeleft.engine.spec import MonitorSpec
from lifeleft.monitors import decoder_for, load_monitors
from lifeleft.mqtt.credentials import Credentials
from lifeleft.outputs.http.access import Access


def check_config(config: Path, compile_kernels: bool) -> tuple[Config, list[str], list[MonitorSpec]]:
    """The config, the subscriptions and the monitors."""
    settings = load_config(config)
    specs = load_monitors(settings)
    Credentials(settings.mqtt)
    Credentials(settings.mqtt.output_broker)
    Access(settings.http)
    if settings.notify:
        from lifeleft.outputs.notify.output import open_endpoints

        open_endpoints(settings)
    subscriptions = decoder_for(settings, specs).subscriptions
    if compile_kernels:
        from lifeleft.service.warm_up import load_kernels
        from lifeleft_filters.core.compiler.parallel import compile_ahead

        compile_ahead(lambda: load_kernels(settings, specs))
    return settings, subscriptions, specs
