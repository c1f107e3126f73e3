"""Every setting, declared once. Keywords, flags, TOML keys and the reference come from here."""

from ecgspca.settings.model import GROUPS, PRESETS, Settings
from ecgspca.settings.resolve import read_toml, resolve_settings, settings_with_config

__all__ = ["GROUPS", "PRESETS", "Settings", "read_toml", "resolve_settings", "settings_with_config"]
