"""`lifeleft replay`"""

import typer

from lifeleft.api.arguments import Messages
from lifeleft.cli.config_lines import age_keys, toml_table
from lifeleft.cli.console import tell
from lifeleft.cli.feed import Feed, feed_options, send
from lifeleft.cli.file_options import Readings, file_options
from lifeleft.cli.model_options import ModelFile
from lifeleft.cli.option_groups import with_groups
from lifeleft.files.layout import Layout


@with_groups(feed=feed_options, layout=file_options)
def command(feed: Feed, layout: Layout, readings: Readings, model_file: ModelFile = None) -> None:
    """Publish a file of readings to a broker, and print the config that follows them."""
    if not feed.has_target:
        raise typer.BadParameter("name the broker with --url or --config")
    from lifeleft.api.replay import load_replay

    loaded, age_key = load_replay(readings, layout, model_file, Messages(tell))
    history = loaded.history
    if loaded.dated:
        tell(
            "replay sends each row with the present time. To give the agent this history with its own dates, "
            "use `lifeleft backfill`",
            label="note",
        )
    keys = age_keys(age_key, loaded.age_unit)
    if model_file:
        monitor = toml_table("[[monitor]]", name="replay", model=model_file.absolute().as_posix(), **keys)
    else:
        example = toml_table("[[monitor]]", name="replay", signal=history.columns[0], **keys)
        monitor = (
            example + "# Add the signal's limit as fails_above or fails_below, or replay with --model.\n"
        )
    send(feed, history, age_key, [monitor])
