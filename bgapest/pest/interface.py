"""All that is needed to run a user's model in some folder."""

from dataclasses import dataclass

from bgapest.pest.instructions import Instructions
from bgapest.pest.templates import TemplateSet
from bgapest.text.names import Names


@dataclass(frozen=True, eq=False)
class Interface:
    """All that is needed to run the model.

    File names are as the user wrote them. `deriv_command` is empty if we do the differencing.
    """

    command: str
    deriv_command: str
    template_files: tuple[str, ...]
    input_files: tuple[str, ...]
    templates: TemplateSet
    instruction_files: tuple[str, ...]
    output_files: tuple[str, ...]
    instructions: tuple[Instructions, ...]
    observations: Names
    jacobian_file: str
    jacobian_is_binary: bool
    hands_back_file: bool = False  # a run's result is the bytes of its one output file, which needs no instructions
    deriv_needs_run: bool = True  # DerivCommand may read what Command has left
