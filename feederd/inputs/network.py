"""Read a network file, whichever of the supported formats it is in."""

from pathlib import Path

from feederd.grid.circuit import CircuitError
from feederd.grid.network import Network, build_network
from feederd.inputs.networks.files import read_text
from feederd.inputs.networks.opendss import import_opendss
from feederd.model.errors import InputError


def read_network(path: Path, source_pu: float | None = None) -> Network:
    """Read an OpenDSS script or a pandapower JSON file. Raises InputError with every problem found.

    `source_pu` replaces the voltage that the file gives its sources.
    """
    text = read_text(path)
    imported = import_opendss(path, text, source_pu)
    try:
        return build_network(imported.circuit, imported.notes)
    except CircuitError as error:
        raise InputError(
            imported.places.get(fault.subject, imported.places[None]).problem(fault.cause)
            for fault in error.faults
        ) from error
