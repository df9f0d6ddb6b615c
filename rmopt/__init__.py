"""Design stacks of photonic-crystal slabs by resonant mode coupling.

The names here are the whole public API. They load on first use, so that importing rmopt is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from rmopt import parts as parts
    from rmopt.api.bands import bands as bands
    from rmopt.api.checking import check as check
    from rmopt.api.design_result import DesignResult as DesignResult
    from rmopt.api.designing import run_design as run_design
    from rmopt.api.designing import write_gds as write_gds
    from rmopt.api.examples import example as example
    from rmopt.api.examples import list_examples as list_examples
    from rmopt.api.field_maps import fields as fields
    from rmopt.api.gradients import gradient as gradient
    from rmopt.api.inside import absorption as absorption
    from rmopt.api.inside import intensity as intensity
    from rmopt.api.jobs import Job as Job
    from rmopt.api.learning import Dataset as Dataset
    from rmopt.api.learning import dataset as dataset
    from rmopt.api.learning import train_surrogate as train_surrogate
    from rmopt.api.libraries import build_library as build_library
    from rmopt.api.libraries import catalogue as catalogue
    from rmopt.api.material_pages import materials as materials
    from rmopt.api.resonances import poles as poles
    from rmopt.api.spectra import Spectrum as Spectrum
    from rmopt.api.spectra import s_matrix as s_matrix
    from rmopt.api.spectra import spectrum as spectrum
    from rmopt.api.studies import converge as converge
    from rmopt.api.studies import sweep as sweep
    from rmopt.base.errors import InputError as InputError
    from rmopt.base.errors import RmoptError as RmoptError
    from rmopt.base.errors import RmoptWarning as RmoptWarning

_MODULES = {
    "api.bands": ["bands"],
    "api.checking": ["check"],
    "api.design_result": ["DesignResult"],
    "api.designing": ["run_design", "write_gds"],
    "api.examples": ["example", "list_examples"],
    "api.field_maps": ["fields"],
    "api.gradients": ["gradient"],
    "api.inside": ["absorption", "intensity"],
    "api.jobs": ["Job"],
    "api.learning": ["Dataset", "dataset", "train_surrogate"],
    "api.libraries": ["build_library", "catalogue"],
    "api.material_pages": ["materials"],
    "api.resonances": ["poles"],
    "api.spectra": ["Spectrum", "s_matrix", "spectrum"],
    "api.studies": ["converge", "sweep"],
    "base.errors": ["InputError", "RmoptError", "RmoptWarning"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = [*_HOMES, "parts"]


def __getattr__(name: str) -> Any:
    if name == "parts":
        return import_module("rmopt.parts")
    if name not in _HOMES:
        raise AttributeError(f"module 'rmopt' has no attribute {name!r}")
    return getattr(import_module(f"rmopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
