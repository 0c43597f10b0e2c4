"""The program's command and files, checked before it is ever run."""

import argparse
import os
import re
import shutil
from collections import Counter
from pathlib import Path

from niching.evaluation.program import Job, Template, Variable, filled, placeholders

SHELL_WORDS = ("|", "<", ">", ">>", "2>", "2>&1", "&&")


def job_of(arguments: argparse.Namespace, variables: list[Variable]) -> Job:
    stdin, output = arguments.stdin, arguments.output_file
    sources = list({path.resolve(): path for path in [*arguments.template, stdin] if path}.values())
    copies = [Path(os.path.abspath(path)) for path in arguments.copy]
    _check_files([*sources, *copies], output)
    is_in_folder = bool(sources or copies or output or arguments.keep or arguments.folder)
    command = list(arguments.command)
    if is_in_folder:
        command = [_from_folder(word, [*sources, *copies], output) for word in command]
    job = Job(
        variables,
        command,
        is_in_folder,
        [Template.read(path) for path in sources],
        copies,
        stdin and stdin.name,
        output,
        [_pattern(text) for text in arguments.pattern],
        has_residuals=arguments.verb in ("roots", "least-squares"),
        constraints=len(arguments.constraint),
    )
    _check_placeholders(job)
    _check_program(arguments.command, variables)
    return job


def _check_files(inputs: list[Path], output: str | None) -> None:
    for path in inputs:
        path.stat()
    for name, count in Counter(path.name for path in inputs).items():
        if count > 1:
            raise ValueError(f"two of the files for each run's folder are called {name}")
    if output and (os.path.isabs(output) or ".." in Path(output).parts):
        raise ValueError(
            f"--output-file {output} must lie in each run's own folder, or the runs would read "
            "each other's. Give its name alone."
        )


def _from_folder(word: str, inputs: list[Path], output: str | None) -> str:
    """An argument, for a program that runs in a fresh folder. If it is the path of a file, it
    still leads to that file, or to the folder's own copy."""
    if not os.path.exists(word) or (output and Path(word) == Path(output)):
        return word
    for path in inputs:
        if os.path.samefile(word, path):
            return os.path.join(os.curdir, path.name) if os.path.dirname(word) else path.name
        if path.is_dir() and Path(word).resolve().is_relative_to(path.resolve()):
            return str(path.name / Path(word).resolve().relative_to(path.resolve()))
    is_path = os.path.isfile(word) or (os.sep in word and Path(word) != Path())
    return os.path.join(os.getcwd(), word.removeprefix(os.curdir + os.sep)) if is_path else word


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"--pattern {text} is not a regular expression: {error}") from None


def _check_placeholders(job: Job) -> None:
    texts = [*job.command, *(template.text for template in job.templates)]
    pattern = placeholders([one.name for one in job.variables])
    used = {match[1] for text in texts for match in pattern.finditer(text)}
    for one in job.variables:
        if one.name not in used:
            raise ValueError(
                f"the program would never see the variable {one.name}: put {{{one.name}}} in its "
                "command, or in a --template"
            )
    settings = job.settings([0.0] * len(job.variables))
    for text in texts:
        filled(text, settings)


def _check_program(command: list[str], variables: list[Variable]) -> None:
    name, shell = command[0], "No shell reads the command: for that, run sh -c '...'."
    if words := [word for word in command if word in SHELL_WORDS]:
        raise ValueError(f"the program would get {words[0]} as an argument. {shell}")
    if shutil.which(name) or placeholders([one.name for one in variables]).match(name):
        return
    if os.path.isfile(name):
        fix = f"write ./{name}" if os.access(name, os.X_OK) else f"run chmod +x {name}"
        raise ValueError(f"{name} cannot be run: {fix}, or name its interpreter before it")
    if " " in name:
        raise ValueError(
            f"there is no program {name!r}. Leave out the quotes around its arguments."
        )
    if not placeholders([one.name for one in variables]).search(name):
        raise ValueError(f"there is no program {name!r}")
