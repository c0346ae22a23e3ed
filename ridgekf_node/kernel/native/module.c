/* The Python binding. Every size and index is checked here, so the kernels can trust them. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernels.h"

static bool within(int64_t value, int64_t lowest, int64_t highest) {
  return value >= lowest && value <= highest;
}

/* Returns the contents of a bytes object of that size (any size if negative), else NULL. */
static const void *contents(PyObject *object, Py_ssize_t size) {
  if (!PyBytes_CheckExact(object) || (size >= 0 && PyBytes_GET_SIZE(object) != size)) return NULL;
  const char *start = PyBytes_AS_STRING(object);
  return (uintptr_t)start % _Alignof(double) ? NULL : start;
}

static bool calibration_fits(int index, int size, int n) {
  return index == 0 || within(index, BODY_STATES, n - size);
}

static bool model_fits(const Model *model) {
  if (!model || !within(model->n, BODY_STATES, MAX_STATES)) return false;
  if (!calibration_fits(model->scale_state, 1, model->n)) return false;
  if (!within(model->sensor_count, 0, 1 << 16) || !within(model->block_count, 0, MAX_BLOCKS))
    return false;
  for (int b = 0; b < model->block_count; b++) {
    const Block *block = &model->blocks[b];
    if (!within(block->size, 1, MAX_BLOCK_SIZE)) return false;
    for (int i = 0; i < block->size; i++)
      if (!within(block->states[i], FIRST_MOTION_STATE, model->n - 1)) return false;
  }
  return true;
}

static bool part_fits(const Part *part, int n, int64_t count) {
  bool twist = part->kind == KIND_TWIST, scalar = part->kind == KIND_RANGE;
  int size = part->covariance_size, angular_size = twist ? 3 : part->is_imu ? 5 : 4;
  return within(part->kind, KIND_POSE, KIND_TILT) && within(size, 1, 6) &&
         within(part->covariance_first_row, 0, 6 - size) &&
         within(part->covariance_at, 0, count - size * size) &&
         (part->linear_at == -1 || within(part->linear_at, 0, count - (scalar ? 1 : 3))) &&
         ((part->angular_at == -1 && !twist) || within(part->angular_at, 0, count - angular_size)) &&
         calibration_fits(part->linear_calibration, twist || scalar ? 1 : 3, n) &&
         calibration_fits(part->angular_calibration, twist ? 3 : 1, n);
}

static bool sensor_fits(const Sensor *sensor, const Model *model, int64_t value_count) {
  if (!sensor || !within(sensor->index, 0, model->sensor_count - 1)) return false;
  if (!within(sensor->part_count, 0, MAX_PARTS)) return false;
  for (int i = 0; i < sensor->part_count; i++)
    if (!part_fits(&sensor->parts[i], model->n, value_count)) return false;
  return true;
}

static PyObject *misfit(const char *what) {
  return PyErr_Format(PyExc_ValueError, "%s does not fit the compiled kernels: rebuild them", what);
}

/* Reads the leading arguments (model, state, stamp), and returns a copy of the state to work on. */
static PyObject *begin(PyObject *const *arguments, const Model **model, int64_t *stamp) {
  *model = contents(arguments[0], sizeof(Model));
  if (!model_fits(*model)) return misfit("the model");
  int n = (*model)->n;
  Py_ssize_t size = sizeof(State) + sizeof(double) * (n + n * n + 2 * (*model)->sensor_count);
  const char *state = contents(arguments[1], size);
  if (!state) return misfit("the state");
  *stamp = PyLong_AsLongLong(arguments[2]);
  if (*stamp == -1 && PyErr_Occurred()) return NULL;
  return PyBytes_FromStringAndSize(state, size);
}

static PyObject *or_previous(bool sound, PyObject *next, PyObject *previous) {
  if (sound) return next;
  Py_DECREF(next);
  return Py_NewRef(previous);
}

static PyObject *call_step(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  if (count != 5) return misfit("the number of arguments");
  const Model *model;
  int64_t stamp, flags;
  PyObject *next = begin(arguments, &model, &stamp);
  if (!next) return NULL;
  const Sensor *sensor = contents(arguments[3], sizeof(Sensor));
  const double *values = contents(arguments[4], -1);
  if (!values || !sensor_fits(sensor, model, PyBytes_GET_SIZE(arguments[4]) / sizeof(double))) {
    Py_DECREF(next);
    return misfit("the sensor or its message");
  }
  bool sound = step(model, (State *)PyBytes_AS_STRING(next), stamp, sensor, values, &flags);
  return Py_BuildValue("NL", or_previous(sound, next, arguments[1]),
                       (long long)(sound ? flags : FAILED));
}

static PyObject *call_forecast(PyObject *Py_UNUSED(self), PyObject *const *arguments,
                               Py_ssize_t count) {
  if (count != 3) return misfit("the number of arguments");
  const Model *model;
  int64_t stamp;
  PyObject *next = begin(arguments, &model, &stamp);
  if (!next) return NULL;
  return or_previous(forecast(model, (State *)PyBytes_AS_STRING(next), stamp), next, arguments[1]);
}

static PyMethodDef methods[] = {
    {"step", (PyCFunction)(void (*)(void))call_step, METH_FASTCALL, "See kernel.reference.step."},
    {"forecast", (PyCFunction)(void (*)(void))call_forecast, METH_FASTCALL,
     "See kernel.reference.forecast."},
    {NULL, NULL, 0, NULL}};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native",
                                    .m_doc = "The compiled kernels.", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&module); }
