/* The Python binding. Sizes are checked here and indices in kernel/validation.py, so the rest trusts them. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stddef.h>

#include "subset.h"
#include "../kernel/generated/records.h"
#include "linalg.h"
#include "../kernel/generated/kernels.h"

/* Returns the contents of a bytes object of at least that size, else NULL. */
static void *contents(PyObject *object, Py_ssize_t size) {
  if (!PyBytes_CheckExact(object) || PyBytes_GET_SIZE(object) < size) return NULL;
  char *start = PyBytes_AS_STRING(object);
  return (uintptr_t)start % _Alignof(double) ? NULL : start;
}

static PyObject *misfit(const char *what) {
  return PyErr_Format(PyExc_ValueError, "%s does not fit the compiled kernels: rebuild them", what);
}

/* Remembers the last model that passed, and keeps it alive so that no other can have its address.
   The check sees nothing of the state but the sizes, which are all that come before the stamp. */
static bool fits_sizes(PyObject *packed, ModelRecord *model, State *state) {
  static PyObject *passed;
  static State sizes;
  if (packed == passed && !memcmp(&sizes, state, offsetof(State, stamp))) return true;
  Py_CLEAR(passed);
  memcpy(&sizes, state, offsetof(State, stamp));
  if (model_fits(model, &sizes)) passed = Py_NewRef(packed);
  return passed;
}

/* Reads the leading arguments (model, state), and returns the state if both are sound. */
static State *checked(PyObject *const *arguments, ModelRecord **model, Int stamp) {
  State *state = contents(arguments[1], sizeof(State));
  if (!state || !state_fits(state, stamp) || PyBytes_GET_SIZE(arguments[1]) != State_size(state))
    return (State *)misfit("the state");
  *model = contents(arguments[0], sizeof(ModelRecord));
  if (!*model || PyBytes_GET_SIZE(arguments[0]) != sizeof(ModelRecord) || !fits_sizes(arguments[0], *model, state))
    return (State *)misfit("the model");
  return state;
}

/* The copy goes to memory that has left the cache, where x86's memcpy takes nearly twice as long.
   It is written in whole cache lines. No address can make a prefetch fail. */
WIDE static void copy_state(State *from, double *to) {
  enum { LINE = 8, BYTES_AHEAD = 4096 };
  Int size = State_size(from) / sizeof *to, at = -(uintptr_t)to / sizeof *to % LINE;
  memcpy(to, from, LINE * sizeof *to);
  for (; at + LINE <= size; at += LINE) {
    __builtin_prefetch((void *)((uintptr_t)(to + at) + BYTES_AHEAD), 1);
    EACH(i, PACKS_IN_EIGHT) PACK(to + at + WIDTH * i) = PACK((double *)from + at + WIDTH * i);
  }
  memcpy(to + at, (double *)from + at, (size - at) * sizeof *to);
}

/* Reads the leading arguments (model, state, stamp), and returns a copy of the state to work on. */
static PyObject *begin(PyObject *const *arguments, ModelRecord **model, Int *stamp) {
  *stamp = PyLong_AsLongLong(arguments[2]);
  if (*stamp == -1 && PyErr_Occurred()) return NULL;
  State *state = checked(arguments, model, *stamp);
  PyObject *next = state ? PyBytes_FromStringAndSize(NULL, State_size(state)) : NULL;
  if (next) copy_state(state, (double *)PyBytes_AS_STRING(next));
  return next;
}

static State *state_in(PyObject *bytes) { return (State *)PyBytes_AS_STRING(bytes); }

static PyObject *or_previous(bool sound, PyObject *next, PyObject *previous) {
  if (sound) return next;
  Py_DECREF(next);
  return Py_NewRef(previous);
}

/* Takes over both references. */
static PyObject *pair(PyObject *first, PyObject *second) {
  PyObject *both = second ? PyTuple_Pack(2, first, second) : NULL;
  Py_DECREF(first);
  Py_XDECREF(second);
  return both;
}

/* Takes (model, state, stamp, sensor, values), and returns the state after the message. */
static PyObject *stepped(PyObject *const *arguments, Int *flags) {
  ModelRecord *model = NULL;
  Int stamp;
  PyObject *next = begin(arguments, &model, &stamp);
  if (!next) return NULL;
  SensorRecord *sensor = contents(arguments[3], sizeof(SensorRecord));
  double *values = contents(arguments[4], 0);
  if (!sensor || !values ||
      !sensor_fits(sensor, state_in(next), PyBytes_GET_SIZE(arguments[4]) / sizeof(double))) {
    Py_DECREF(next);
    return misfit("the sensor or its message");
  }
  *flags = step(model, state_in(next), stamp, sensor, values);
  bool sound = is_sound(state_in(next));
  if (!sound) *flags = FAILED;
  return or_previous(sound, next, arguments[1]);
}

static PyObject *call_step(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  if (count != 5) return misfit("the number of arguments");
  Int flags = 0;
  PyObject *next = stepped(arguments, &flags);
  return next ? pair(next, PyLong_FromLongLong(flags)) : NULL;
}

static PyObject *moved(void (*move)(ModelRecord *, State *, Int), PyObject *const *arguments,
                       Py_ssize_t count) {
  if (count != 3) return misfit("the number of arguments");
  ModelRecord *model = NULL;
  Int stamp;
  PyObject *next = begin(arguments, &model, &stamp);
  if (!next) return NULL;
  move(model, state_in(next), stamp);
  return or_previous(is_sound(state_in(next)), next, arguments[1]);
}

static PyObject *call_forecast(PyObject *Py_UNUSED(self), PyObject *const *arguments,
                               Py_ssize_t count) {
  return moved(forecast, arguments, count);
}

static PyObject *call_coast(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  return moved(coast, arguments, count);
}

static PyObject *call_publish(PyObject *Py_UNUSED(self), PyObject *const *arguments,
                              Py_ssize_t count) {
  return moved(publish, arguments, count);
}

static Int readout_size(State *state) { return Readout_size(&(Readout){.n = state->n}); }

static void fill_readout(ModelRecord *model, State *state, Readout *readout) {
  readout->n = state->n;
  read_out(model, state, readout);
}

static PyObject *call_read_out(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  if (count != 2) return misfit("the number of arguments");
  ModelRecord *model = NULL;
  State *state = checked(arguments, &model, 0);
  PyObject *packed = state ? PyBytes_FromStringAndSize(NULL, readout_size(state)) : NULL;
  if (packed) fill_readout(model, state, (Readout *)PyBytes_AS_STRING(packed));
  return packed;
}

static PyObject *call_read_out_into(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  if (count != 4 || !PyByteArray_CheckExact(arguments[2])) return misfit("the table");
  ModelRecord *model = NULL;
  State *state = checked(arguments, &model, 0);
  Int row = state ? PyLong_AsSsize_t(arguments[3]) : -1;
  if (row == -1 && PyErr_Occurred()) return NULL;
  char *table = PyByteArray_AS_STRING(arguments[2]);
  if (row < 0 || row >= PyByteArray_GET_SIZE(arguments[2]) / readout_size(state) || (uintptr_t)table % _Alignof(double))
    return misfit("the table");
  fill_readout(model, state, (Readout *)(table + row * readout_size(state)));
  Py_RETURN_NONE;
}

#include "objects.h"
#include "rows.h"
#include "lane.h"
#include "samples.h"
#include "payloads.h"
#include "lines.h"

#define ENTRY(name) \
  {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, "See ridgekf_node.native."}

static PyMethodDef methods[] = {ENTRY(step), ENTRY(forecast), ENTRY(publish),
                                ENTRY(coast), ENTRY(read_out), ENTRY(fuse_rows), ENTRY(new_tuple),
                                ENTRY(slice_message), ENTRY(split_messages), ENTRY(timed_lines),
                                ENTRY(tally), ENTRY(take_samples), ENTRY(read_out_into), {0}};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native",
                                    .m_doc = "The compiled kernels.", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) {
  PyObject *made = intern_names() ? PyModule_Create(&module) : NULL;
  if (made && PyModule_AddType(made, &LaneType)) Py_CLEAR(made);
  return made;
}
