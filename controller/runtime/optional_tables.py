"""The tables that only a service reads. A mistake in one holds back that service, and nothing else."""

from msgspec.structs import replace

from controller.config.site_file import Installation, load_for_control
from controller.runtime.supervisor import CannotStart
from drivers.files import InputError


def with_sound_table(installation: Installation, table: str) -> Installation:
    """If the table had a mistake, read it from the site file again. Raises CannotStart until it is corrected."""
    if table not in installation.mistakes:
        return installation
    try:
        fresh = load_for_control(installation.path)
        if mistake := fresh.mistakes.get(table):
            raise mistake
    except InputError as error:
        raise CannotStart(f"[{table}] has a mistake") from error
    return replace(installation, site=replace(installation.site, **{table: getattr(fresh.site, table)}))
