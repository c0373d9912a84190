"""What a command prints of a result: the answer that its report opens with."""

from fmri_varme.analysis.answers import headline
from fmri_varme.analysis.protocol import Result
from fmri_varme.workflow.console import Console


def say_answers(console: Console, result: Result) -> None:
    """Print the first finding in full, and a line for each of the others."""
    answers = result.answers()
    first = headline(answers)
    console.say(first.lead)
    for text in filter(None, (first.evidence, first.caveat)):
        console.say(f"  {text}")
    for answer in sorted(answers, key=lambda answer: answer.is_empty):
        if answer is not first:
            console.say(answer.lead)
    console.say()
