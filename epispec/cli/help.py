"""A command's `--help`, with its options in groups. Typer does that only with Rich, which is slow to import."""

from typing import Any

from typer.core import TyperCommand

from epispec.cli.flags import GROUPS


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", *GROUPS, "Help")}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                otherwise = "Arguments" if parameter.param_type_name == "argument" else "Help"
                groups[getattr(parameter, "rich_help_panel", None) or otherwise].append(record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
