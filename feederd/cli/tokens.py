"""`feederd token create`, `list` and `revoke`. They use the database, so no daemon need be running."""

import getpass
import os
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from feederd.cli.output import JsonFlag, print_json, print_table, print_text, warn
from feederd.cli.running import run_interruptibly
from feederd.model.access import Role
from feederd.model.days import format_utc
from feederd.model.errors import InputError, Problem

app = typer.Typer(no_args_is_help=True, help="Create, list and revoke a site's access tokens.")

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site's site.toml.")]


@app.command()
def create(
    site: SitePath,
    name: Annotated[str, typer.Option(help="Who holds it, as the audit trail will name them.")],
    role: Annotated[Role, typer.Option(case_sensitive=False, help="What it may do.")],
    home: Annotated[list[str] | None, typer.Option(help="Tie a meter to this home. Repeat for more.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a token and print it. It cannot be shown again."""
    from feederd.storage.audit import record_event
    from feederd.storage.database import open_database
    from feederd.storage.tokens import create_token

    name, site_name = _parse_token_name(name), _read_site_name(site)
    homes = _match_homes(site, home) if home else []
    detail = {"name": name, "role": role, "homes": homes or None}

    async def store() -> str:
        async with open_database() as database, database.transaction() as connection:
            token = await create_token(connection, site_name, name, role, homes)
            await record_event(connection, site_name, None, _find_user(), "token_created", detail)
        return token

    token = run_interruptibly(store())
    if as_json:
        print_json({**detail, "token": token})
    else:
        print_text(token)
        warn("Keep this token safe. It is not stored, so it cannot be shown again.")


@app.command("list")
def list_tokens(site: SitePath, as_json: JsonFlag = False) -> None:
    """List the site's tokens, including revoked ones."""
    import msgspec

    from feederd.storage.database import open_database
    from feederd.storage.tokens import TokenRecord, read_tokens

    site_name = _read_site_name(site)

    async def read() -> list[TokenRecord]:
        async with open_database() as database, database.transaction() as connection:
            return await read_tokens(connection, site_name)

    found = run_interruptibly(read())
    if as_json:
        print_json({"tokens": msgspec.to_builtins(found)})
        return
    rows = (
        (
            each.name,
            each.role,
            ", ".join(each.homes or ["all"]),
            *map(_spell, (each.created_at, each.revoked_at)),
        )
        for each in found
    )
    print_table(("Name", "Role", "Homes", "Created", "Revoked"), rows, text_columns=5)


@app.command()
def revoke(
    site: SitePath,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The token's name.")],
    as_json: JsonFlag = False,
) -> None:
    """Revoke a token. A running daemon refuses its next request."""
    from feederd.storage.audit import record_event
    from feederd.storage.database import open_database
    from feederd.storage.tokens import revoke_token

    name, site_name = _parse_token_name(name), _read_site_name(site)

    async def store() -> None:
        async with open_database() as database, database.transaction() as connection:
            await revoke_token(connection, site_name, name)
            await record_event(connection, site_name, None, _find_user(), "token_revoked", {"name": name})

    run_interruptibly(store())
    if as_json:
        print_json({"revoked": name})
    else:
        print_text(f"Revoked {name}.")


def _read_site_name(path: Path) -> str:
    """Only the name is needed, so that a fault elsewhere in the site's files cannot stop a revocation."""
    from feederd.inputs.problems import Problems
    from feederd.inputs.site_file import SiteFile

    problems = Problems()
    name = SiteFile(path, problems).values.get(("name",))
    if not isinstance(name, str):
        raise problems.error()
    return name


def _parse_token_name(text: str) -> str:
    from feederd.inputs.names import parse_name

    try:
        return parse_name(text.encode().decode())
    except ValueError as error:
        raise InputError.at("the token's name", str(error)) from None


def _match_homes(path: Path, given: list[str]) -> list[str]:
    from feederd.inputs.names import HomeNames
    from feederd.inputs.site import load_site

    names = HomeNames(load_site(path).survey.homes)
    homes, problems = set(), []
    for text in given:
        try:
            homes.add(names.parse(text))
        except ValueError as error:
            problems.append(Problem("--home", None, str(error)))
    if problems:
        raise InputError(problems)
    return sorted(homes)


def _find_user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        # A container may run as a user that has no name.
        return f"uid {os.getuid()}"


def _spell(instant: datetime | None) -> str:
    return format_utc(instant.replace(microsecond=0)) if instant else ""
