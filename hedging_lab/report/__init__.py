"""The validation report: diagnostics, the verdict in words, figures and the page."""
