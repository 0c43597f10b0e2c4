"""What the four calls share: from a plan and the user's function to a result."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any

from niching.arguments.inputs import as_arguments, check_function
from niching.arguments.keywords import checked_keywords
from niching.evaluation import Call, Value, open_evaluator
from niching.evaluation.compiled import compiled_objective, is_problem
from niching.evaluation.compiled_model import compiled_model
from niching.kernels import interrupts
from niching.kernels.keeper import Compiled
from niching.result import Result
from niching.running.callbacks import watch_for
from niching.running.plan import Plan
from niching.running.run import Run
from niching.runtime.arrays import Floats

# How NumPy refuses to make one number of an array, as `math.sin(x)` asks of it.
NOT_A_SCALAR = "arrays can be converted to Python scalars"


def solve(
    public: Callable[..., Any],
    func: Any,
    bounds: Any,
    args: Any,
    keywords: Mapping[str, Any],
    new_run: Callable[..., Run] = Run,
    **aim: Any,
) -> Result:
    """`keywords` were given to the `public` call, which adds its `aim`: see `Plan`."""
    run = None
    try:
        with interrupts.held():
            keywords, args = checked_keywords(public, keywords), as_arguments(args, func)
            if not is_problem(func):
                check_function(func, args, "fun" if "goal" in aim else "func")
            plan = Plan(bounds, **aim, **keywords)
            plan.vectorized &= not is_problem(func)
            call = _call_for(plan, func, args)
            run = new_run(plan, watch_for(plan.callback), functools.partial(_values_at, call))
            return _perform(run, call, func, args)
    except BaseException as error:
        if isinstance(error, TypeError) and NOT_A_SCALAR in str(error):
            error.add_note("x is an array, even of one variable: the first is x[0].")
        if run is not None and "result" not in vars(error):  # a signal, as its guard was let go
            run.attach_result(error)
        raise


def _perform(run: Run, call: Call, func: Any, args: tuple) -> Result:
    plan = run.plan
    with run.guarded(), contextlib.ExitStack() as stack:
        journal = stack.enter_context(plan.open_journal())
        evaluator = stack.enter_context(open_evaluator(call, plan.workers, plan.timeout))
        if journal is not None:
            journal.verify(evaluator if plan.model is None else plan.model.wrap(evaluator))
        if journal is not None or plan.workers != 1 or plan.timeout is not None:
            return run.perform(evaluator, journal)
        if call.vectorized:
            return run.perform(evaluator, None, call.at_once)
        compile = functools.partial(_compiled, plan, func, args, stack)
        return run.perform(evaluator, None, call.in_order, compile)


def _call_for(plan: Plan, func: Any, args: tuple) -> Call:
    vectorized = plan.vectorized
    if is_problem(func):
        _check_problem(plan, func, args)
    if plan.model is None:
        return Call(func, args, vectorized)
    plan.model.check_arguments(args)
    evaluate = plan.model.at_columns if vectorized else plan.model.at_point
    return Call(functools.partial(evaluate, func), args, vectorized, gives_arrays=True)


def _check_problem(plan: Plan, problem: Any, args: tuple) -> None:
    variables = len(plan.box.bounds)
    if variables != problem.dim:
        raise ValueError(f"{problem.name} has {problem.dim} variables, but bounds has {variables}")
    if args:
        raise TypeError(f"{problem.name} takes no args")
    if plan.model is not None and plan.model.jac is True:
        raise ValueError(f"{problem.name} returns no derivatives, so jac cannot be True")


def _compiled(plan: Plan, func: Any, args: tuple, stack: contextlib.ExitStack) -> Compiled | None:
    if plan.model is not None:
        return compiled_model(plan.model, func, args, stack)
    return compiled_objective(func, args, len(plan.box.bounds), stack)


def _values_at(call: Call, points: Floats) -> list[Value]:
    if is_problem(call.func):
        return call.func(points)
    with open_evaluator(call, 1) as evaluate:
        return [value for _, value in evaluate(points, lambda: True)]
