"""The server's settings. Each is a flag, or the environment variable SHELFWISE_<NAME>."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from shelfwise.errors import Invalid

# Flags show in process lists, so these come only from the environment.
SECRETS = ("api_key", "admin_key", "metrics_key", "secret_key")


class Config(BaseModel):
    """These are the settings of one server process."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    host: str = Field("127.0.0.1", description="address to listen on")
    port: int = Field(8000, ge=0, le=65_535, description="port to listen on; 0 picks a free one")
    workers: int = Field(1, ge=1, le=256, description="API processes")
    learner: bool = Field(True, description="run a learner beside the workers")
    data_dir: Path = Field(Path("shelfwise-data"), description="where the embedded Redis keeps its files")
    redis_url: str | None = Field(None, repr=False, description="use this Redis instead of the embedded one")
    redis_timeout: float = Field(0.5, ge=0.01, le=30, description="seconds to wait for Redis")
    wait_replicas: int = Field(0, ge=0, le=16, description="Redis replicas that must confirm each write")
    retention_seconds: float = Field(3600, ge=3600, le=1e8, description="how long a closed decision is kept")
    max_in_flight: int = Field(256, ge=1, description="requests that a worker takes on before it answers 503")
    upload_memory_mb: int = Field(
        2048, ge=256, description="memory for reading one upload; one is read at a time"
    )
    allow_no_keys: bool = Field(False, description="listen beyond loopback even though no key is set")
    allowed_hosts: str | None = Field(None, description="further names that a server without keys answers to")
    path_prefix: str | None = Field(
        None,
        pattern=r"^(/[\w~-][\w.~-]*)+$",
        description="serve every route under this path too, as in /pricing",
    )
    # Longer than common load balancers wait, so that they close first.
    keep_alive_seconds: int = Field(75, ge=1, le=86_400, description="how long an idle connection stays open")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug logs each request and refit"
    )
    shop_poll_seconds: float = Field(
        60, ge=0.2, le=3600, description="how often a connected shop is asked for changes"
    )
    shop_timeout: float = Field(30, ge=0.1, le=600, description="seconds to wait for a connected shop")
    api_key: str | None = Field(None, repr=False)
    admin_key: str | None = Field(None, repr=False)
    metrics_key: str | None = Field(None, repr=False)
    secret_key: str | None = Field(None, repr=False)  # encrypts the keys of connected shops


def load_config(flags: Mapping[str, object]) -> Config:
    """Read the settings. A flag overrides a variable, which overrides SHELFWISE_<NAME>_FILE."""
    values: dict[str, object] = {}
    for name in Config.model_fields:
        variable = f"SHELFWISE_{name.upper()}"
        if flags.get(name) is not None:
            values[name] = flags[name]
        elif os.environ.get(variable):
            values[name] = os.environ[variable].strip()
        elif os.environ.get(f"{variable}_FILE"):
            values[name] = Path(os.environ[f"{variable}_FILE"]).read_text().strip()
    try:
        config = Config.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        raise Invalid(f"--{name.replace('_', '-')} or SHELFWISE_{name.upper()}: {problem['msg']}") from None
    for name in SECRETS:
        if getattr(config, name) == "":
            raise Invalid(f"SHELFWISE_{name.upper()} is blank")
    if config.admin_key and config.admin_key in (config.api_key, config.metrics_key):
        raise Invalid("SHELFWISE_ADMIN_KEY must differ from the other keys, or they would open every route")
    if config.wait_replicas and not config.redis_url:
        raise Invalid("--wait-replicas needs --redis-url: the embedded Redis has no replicas")
    return config
