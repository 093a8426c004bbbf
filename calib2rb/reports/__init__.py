"""Terminal tables, figures and HTML, drawn from pandas tables."""
