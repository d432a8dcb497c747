"""A command's `--help`, with its options in groups. Typer does that only with Rich, which is slow to import."""

from typing import Any

from typer.core import TyperArgument, TyperCommand

from epispec.cli.flags import GROUPS


class GroupedCommand(TyperCommand):
    """Arguments are shown by their names alone, where Typer would add their Python types."""

    def _arguments(self) -> list[tuple[str, str]]:
        return [(str(own.metavar), own.help or "") for own in self.params if isinstance(own, TyperArgument)]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(name for name, _ in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", *GROUPS, "Help")}
        groups["Arguments"] = self._arguments()
        for option in self.get_params(ctx):
            if not isinstance(option, TyperArgument) and (record := option.get_help_record(ctx)):
                groups[getattr(option, "rich_help_panel", None) or "Help"].append(record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
