"""What people look at: text, plots and pages."""

DERIVATION_FORMATS = ("text", "latex", "json", "mermaid")
