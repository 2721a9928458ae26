"""`clinicgrid status`: show the status of the running daemon."""

from pathlib import Path

import click
from rich.console import Console

from clinicgrid.options import json_option, print_json, site_argument
from clinicgrid.status_view import status_view
from controller.config.site_file import load_site
from controller.runtime.status_client import fetch_status
from drivers.files import quoted


@click.command()
@site_argument
@json_option
def status(site_file: Path, as_json: bool) -> None:
    """Show what the running daemon is doing."""
    site = load_site(site_file).site
    listen = site.web.listen
    if (document := fetch_status(listen)) is None:
        raise click.ClickException(f"no daemon answers at {listen}. Start it with: clinicgrid run {site_file}")
    if document["site"] != site.site.name:
        other = quoted(document["site"])
        raise click.ClickException(f"the daemon at {listen} runs {other}, not this site. Use that site's file.")
    if as_json:
        print_json(document)
    else:
        Console().print(status_view(site, document))
