"""`clinicgrid status`: show the status of the running daemon."""

from pathlib import Path

import click
from rich.console import Console

from clinicgrid.options import json_option, print_json, site_argument
from clinicgrid.status_view import status_view
from controller.runtime.command_socket import ask_status
from controller.runtime.last_good_site import load_or_last_good
from controller.runtime.status_client import fetch_status
from drivers.files import quoted


@click.command()
@site_argument
@json_option
def status(site_file: Path, as_json: bool) -> None:
    """Show what the running daemon is doing."""
    installation, broken = load_or_last_good(site_file)
    site, listen, no_page = installation.site, installation.site.web.listen, installation.mistakes.get("web")
    # The page also finds a daemon of an earlier release, or one that was started from a copy of this file.
    if (document := ask_status(site_file) or (None if no_page else fetch_status(listen))) is None:
        if mistake := broken or no_page:
            raise mistake
        raise click.ClickException(f"no daemon answers at {listen}. Start it with: clinicgrid run {site_file}")
    if document["site"] != site.site.name:
        other = quoted(document["site"])
        raise click.ClickException(f"the daemon at {listen} runs {other}, not this site. Use that site's file.")
    if broken:
        click.echo(f"clinicgrid: {broken}", err=True)
    if as_json:
        print_json(document)
    else:
        Console().print(status_view(site, document))
