"""Commands that open the desk, and say who may use it."""

import sys
from typing import Annotated

import typer
from typer import Option

from burstwatch.cli.run import on_database
from burstwatch.settings import DESK_HOST, DESK_PORT

app = typer.Typer()
user = typer.Typer(help="Say who may log in to the desk.", no_args_is_help=True)
app.add_typer(user, name="user")


@app.command()
def desk(
    port: Annotated[int, Option(min=1, max=65535)] = DESK_PORT,
    host: Annotated[str, Option(help="The address to listen on. Put HTTPS before any other than this.")] = DESK_HOST,
) -> None:
    """Serve the pages on which alarms are taken in hand. `serve` does so too."""
    from burstwatch.desk.server import Desk

    Desk(host, port).run()


@user.command()
def add(
    name: str,
    editor: Annotated[bool, Option("--editor", help="May change things. Default: may only read.")] = False,
    ask: Annotated[bool, Option("--password", help="Ask for a password, or read it from standard input.")] = False,
) -> None:
    """Make a login, or give one a new role and password. By default it prints a generated password."""
    from burstwatch.jobs.operate.users import add_user

    password = None
    if ask and sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    elif ask:
        password = sys.stdin.readline().rstrip("\r\n")
    print(on_database(add_user, name, editor, password))


@user.command()
def remove(name: str) -> None:
    """End a login at once. What they did stays in alarm_history."""
    from burstwatch.jobs.operate.users import remove_user

    print(on_database(remove_user, name))
