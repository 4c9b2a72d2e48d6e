"""One self-contained page of plots, each computed when the page is written."""
