"""The embedded server, with real PostgreSQL processes, signals and users."""

import asyncio
import os
import pwd
import shutil
import signal
import socket
import stat
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import asyncpg
import psutil
import pytest

from feederd.model.errors import FeederdError
from feederd.storage.embedded import embedded_server
from feederd.storage.embedded.binaries import find_programs
from feederd.storage.paths import state_folder

AWKWARD = "it's \"Zoë's\" $HOME `x`, 50% & a\\b?#"
CLIENT = """
import sys, pathlib
from feederd.storage.embedded import embedded_server
with embedded_server(pathlib.Path(sys.argv[1])) as url:
    print(url, flush=True)
    try:
        sys.stdin.read()
    except KeyboardInterrupt:
        print("interrupted", flush=True)
        sys.stdin.read()
"""


def query(url, statement):
    async def run():
        connection = await asyncpg.connect(url)
        try:
            return await connection.fetchval(statement)
        finally:
            await connection.close()

    return asyncio.run(run())


def answers(url):
    with suppress(OSError, asyncpg.PostgresError, asyncpg.InterfaceError):
        return query(url, "SELECT true")
    return False


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def pid_file(state):
    return state / "postgres" / "data" / "postmaster.pid"


def postmaster(state):
    return psutil.Process(int(pid_file(state).read_bytes().split()[0]))


@contextmanager
def client(state, prefix=(), env=None):
    """Another process that uses the server until its standard input closes."""
    command = [*prefix, sys.executable, "-c", CLIENT, state]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, **pipes, text=True, cwd=root, env=env, start_new_session=True) as process:
        url = process.stdout.readline().strip()
        assert url.startswith("postgresql://")
        yield process, url


def install_postgres(site):
    """Copy the package of binaries to `site`, and return an environment in which that copy is used."""
    package = find_programs().parents[1]
    for folder in package.parent.glob(f"{package.name}*"):
        shutil.copytree(folder, site / folder.name, ignore=shutil.ignore_patterns("pginstall", "include"))
    return os.environ | {"PYTHONPATH": str(site)}


@pytest.fixture(scope="module")
def used_state():
    with tempfile.TemporaryDirectory() as folder:
        with embedded_server(Path(folder)) as url:
            query(url, "CREATE TABLE kept AS SELECT 42 AS answer")
        yield Path(folder)


@pytest.fixture
def state(used_state):
    """A state folder with data in it and no server running."""
    yield used_state
    wait_until(lambda: not pid_file(used_state).exists())


def test_state_folder_follows_the_setting(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FEEDERD_STATE", "here")
    assert state_folder() == tmp_path / "here"
    monkeypatch.setenv("FEEDERD_STATE", "")
    assert state_folder().name == "feederd"


def test_data_outlasts_the_server_which_has_stopped_when_we_return(state):
    with embedded_server(state) as url:
        assert query(url, "SELECT answer FROM kept") == 42
        server = postmaster(state)
        processes = [server, server.parent(), *server.children()]
    assert all(map(has_ended, processes))
    assert not pid_file(state).exists()


def test_the_server_is_private_and_durable_whatever_the_environment(state, monkeypatch):
    (state / "postgres").chmod(0o755)
    monkeypatch.setenv("PGPORT", "1")
    monkeypatch.setenv("PGDATA", "/nowhere")
    with embedded_server(state) as url:
        assert query(url, "SHOW listen_addresses") == ""
        assert query(url, "SHOW fsync") == query(url, "SHOW synchronous_commit") == "on"
        assert query(url, "SHOW server_version").startswith("18.")
        assert stat.S_IMODE((state / "postgres").stat().st_mode) == 0o700


def test_an_awkward_and_very_long_state_path(tmp_path):
    depth = 5 if sys.platform == "linux" else 2  # past PostgreSQL's 1,024 bytes, where the system allows
    state = tmp_path.joinpath(AWKWARD, *["x" * 240] * depth)
    with embedded_server(state) as url:
        assert answers(url)
        link = Path(query(url, "SHOW unix_socket_directories"))
        assert link.resolve() == state.resolve() / "postgres"
    assert not link.parent.exists()


@pytest.mark.parametrize("name", ["it's a venv", AWKWARD])
def test_an_awkward_installation_path(tmp_path, name):
    with client(tmp_path / "state", env=install_postgres(tmp_path / name)) as (_, url):
        query(url, "DO 'BEGIN END'")  # loads a library from the installation
        libraries = query(url, "SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR'")
        assert Path(libraries).resolve().is_relative_to((tmp_path / name).resolve())


def test_the_server_outlives_its_starter_and_stops_when_its_last_client_is_killed(state):
    with client(state) as (first, _), client(state) as (second, url):
        server = postmaster(state)
        first.communicate()
        assert answers(url)
        assert postmaster(state) == server
        second.kill()
        wait_until(lambda: has_ended(server))
    assert not pid_file(state).exists()


def test_ctrl_c_leaves_the_server_to_the_client(state):
    with client(state) as (process, url):
        server = postmaster(state)
        time.sleep(0.2)  # for the client to reach its read
        os.killpg(process.pid, signal.SIGINT)
        assert process.stdout.readline() == "interrupted\n"
        assert answers(url)
        assert postmaster(state) == server
    assert has_ended(server)


@pytest.mark.parametrize("with_supervisor", [False, True])
def test_a_killed_server_comes_back_at_the_same_url_with_its_commits(state, with_supervisor):
    with embedded_server(state) as url:
        query(url, "CREATE TABLE recent AS SELECT 7 AS answer")
        server = postmaster(state)
        if with_supervisor:
            server.parent().kill()
        server.kill()
        wait_until(lambda: has_ended(server) and answers(url))
        assert query(url, "SELECT answer FROM recent") == 7
        query(url, "DROP TABLE recent")


def test_the_server_is_stopped_although_its_supervisor_was_killed(state):
    with embedded_server(state) as url:
        server = postmaster(state)
        supervisor = server.parent()
        supervisor.kill()
        wait_until(lambda: has_ended(supervisor))
        assert answers(url)
    assert not pid_file(state).exists()
    wait_until(lambda: has_ended(server))


def test_stale_files_that_name_a_living_process(state):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        stale = f"{bystander.pid}\n{state}\n0\n5432\n\n\n\nready   \n"
        pid_file(state).write_text(stale)
        (state / "postgres" / ".s.PGSQL.5432.lock").write_text(stale)
        with embedded_server(state) as url:
            assert answers(url)
        assert bystander.poll() is None


def test_an_interrupted_first_start(tmp_path):
    with subprocess.Popen([sys.executable, "-c", CLIENT, tmp_path], stdin=subprocess.PIPE) as process:
        wait_until((tmp_path / "postgres" / "data.new" / "PG_VERSION").exists)
        for each in [process, *psutil.Process(process.pid).children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
    with embedded_server(tmp_path) as url:
        assert answers(url)


def test_clients_that_come_and_go_at_once_always_have_a_server(tmp_path):
    def visit(number):
        for turn in range(4):
            with embedded_server(tmp_path) as url:
                assert answers(url)
            time.sleep(0.05 * ((number + turn) % 4))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(visit, range(4)))
    assert not pid_file(tmp_path).exists()


def test_deleting_the_state_folder_ends_the_server(tmp_path):
    with embedded_server(tmp_path / "state"):
        server = postmaster(tmp_path / "state")
        shutil.rmtree(tmp_path / "state", ignore_errors=True)
        wait_until(lambda: has_ended(server))


def test_data_of_another_major_version_is_refused_and_left_alone(tmp_path):
    data = tmp_path / "postgres" / "data"
    data.mkdir(parents=True)
    (data / "PG_VERSION").write_text("16\n")
    with pytest.raises(FeederdError, match=r"PostgreSQL 16.*PostgreSQL 18"), embedded_server(tmp_path):
        pass
    assert [file.name for file in data.iterdir()] == ["PG_VERSION"]


def test_a_failed_start_quotes_the_cause(state):
    settings = state / "postgres" / "data" / "postgresql.auto.conf"
    settings.write_text("no_such_setting = 1\n")
    try:
        with pytest.raises(FeederdError, match="no_such_setting"), embedded_server(state):
            pass
    finally:
        settings.write_text("")


def test_a_state_folder_that_is_a_file(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(FeederdError, match="FEEDERD_STATE"), embedded_server(tmp_path / "file"):
        pass


# These cases exist only for root on Linux, as in CI. For anyone else, the tests above cover their own case.
if os.geteuid() == 0 and sys.platform == "linux":
    NOBODY = pwd.getpwnam("nobody").pw_uid
    # Docker's defaults but SETFCAP, without which root cannot map itself into a user namespace.
    CONTAINER = "-all,+chown,+dac_override,+fowner,+fsetid,+kill,+setgid,+setuid,+setpcap,+sys_chroot"

    def test_root_in_a_container_keeps_one_capability_and_opens_no_folder(tmp_path):
        tmp_path.chmod(0o700)
        env = install_postgres(tmp_path / "venv")
        folders = [tmp_path / "venv", tmp_path, *tmp_path.parents]
        before = [(folder.stat().st_mode, folder.stat().st_uid) for folder in folders]
        with client(tmp_path, ["setpriv", "--bounding-set", CONTAINER], env) as (_, url):
            query(url, "CREATE TABLE kept AS SELECT 42 AS answer")
            server = postmaster(tmp_path)
            assert set(server.uids()) == {NOBODY}
            assert "CapPrm:\t0000000000000002" in Path(f"/proc/{server.pid}/status").read_text()
        assert has_ended(server)
        with embedded_server(tmp_path) as url:  # the same data, outside the container
            assert query(url, "SELECT answer FROM kept") == 42
        assert [(folder.stat().st_mode, folder.stat().st_uid) for folder in folders] == before

    def test_root_without_any_way_to_leave_root_is_told_what_to_do(tmp_path):
        command = ["setpriv", "--bounding-set", "-all", sys.executable, "-c", CLIENT, tmp_path]
        result = subprocess.run(command, input="", capture_output=True, text=True, check=False)
        assert "Run feederd as a normal user" in result.stderr

    def test_another_user_cannot_connect(state):
        state.chmod(0o755)
        with embedded_server(state), socket.socket(socket.AF_UNIX) as connection:
            os.seteuid(NOBODY)
            try:
                with pytest.raises(PermissionError):
                    connection.connect(str(state / "postgres" / ".s.PGSQL.5432"))
            finally:
                os.seteuid(0)

    def test_root_leaves_another_users_database_alone(tmp_path):
        (tmp_path / "postgres").mkdir()
        os.chown(tmp_path / "postgres", NOBODY, -1)
        with pytest.raises(FeederdError, match="belongs to user"), embedded_server(tmp_path):
            pass
        assert not any((tmp_path / "postgres").iterdir())
