"""The inner loop of a run: one search's batches, one after another."""

from cpython.ref cimport Py_DECREF, PyObject

from . cimport numpy_api as cnp
from .arrays cimport doubles, new_array, rows
from .box cimport confine
from .clock cimport now
from .numpy_api cimport ndarray
from .scoring cimport score_rows


cdef extern from "Python.h":
    enum: PYGEN_NEXT
    int PyIter_Send(object steps, object value, PyObject **result) except -1
    int PyContext_Enter(object context) except -1
    int PyContext_Exit(object context) except -1


cnp.import_array()


cdef bint resume(scheduler, turn, steps, ndarray scores, context) except -1:
    """`Scheduler.resume`, within `context`."""
    cdef PyObject *result
    cdef bint going
    PyContext_Enter(context)
    try:
        going = PyIter_Send(steps, scores, &result) == PYGEN_NEXT
        answer = <object> result
        Py_DECREF(answer)
        if going:
            turn.points, turn.sent = answer, 0
        else:
            scheduler.finish(turn, answer)
    finally:
        PyContext_Exit(context)
    return going


def serve(scheduler, turn, context, loop, expand, note, double sign, double notable, double limit,
          double seconds, /):
    """Evaluates and scores the batches of `turn` while it keeps the floor, for about `seconds`.

    `expand`, unless it is `None`, makes the points that `loop` takes. `note` is told each batch
    that has a new best point, or that the log wants. No batch takes the run beyond `limit`
    evaluations.

    A batch that is cut short, has a score as low as `notable`, or has no ordinary score, is left
    out with the scheduler. Its values and its error are then returned.
    """
    task, owner, steps, state = turn.task, turn.owner, turn.steps, scheduler.state
    log, last = state.log, task.last
    cdef ndarray low = task.domain.low, high = task.domain.high, inner = turn.points
    cdef ndarray values, scores
    cdef Py_ssize_t count = rows(inner), nfev = state.nfev, done, index
    cdef double end = now() + seconds, score
    while nfev + count <= limit:
        confine(inner, low, high, False)
        points = inner if expand is None else expand(inner)
        values = new_array(cnp.NPY_FLOAT64, count)
        done, error = loop(points, values, seconds)
        turn.sent = added = count
        owner.spent += added
        scheduler.sent = total = nfev + count
        if done < count or error is not None:
            return values[:done], error
        scores = new_array(cnp.NPY_FLOAT64, count)
        index = score_rows(values, None, sign, scores)
        score = doubles(scores, count)[index]
        if not notable < score < 1e300:
            return values, None
        task.last, last.values = last, values if sign > 0 else -values
        if score < <double> task.lowest:
            task.lowest = score
        if score < <double> state.best_score or log.open:
            note(inner, points, last.values, scores, index)
        state.nfev = total
        task.spent += added
        if not resume(scheduler, turn, steps, scores, context):
            break
        inner, nfev = turn.points, nfev + count
        count = rows(inner)
        if nfev + count > <double> scheduler.review or state.stop is not None:
            break
        if state.max_generations is not None and state.generations_done:
            break
        if (seconds := end - now()) <= 0:
            break
    return None
