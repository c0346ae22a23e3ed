/* The timeline's loop over its rows (fusion/timeline.py, `fuse_rows`), with no Python in it for a
   message that fares as its sensor's last one did (sensors/body_sensor.py, `BodySensor.fuse`). */

/* The attributes that this file and lane.h ask for by name. */
#define NAMES(X)                                                                                 \
  X(ADVANCE, advance) X(BANK, bank) X(CHANGED_FROM, changed_from) X(FORECAST, forecast)          \
  X(FUSE, fuse) X(IGNORED_SINCE, ignored_since) X(MODEL, model) X(NOTE, note)                    \
  X(OUTCOME, outcome) X(RECORD, record) X(ROUTINE, routine) X(ROUTINE_MEMORY, routine_memory)    \
  X(SENSORS, sensors) X(SPAN, span) X(VERSION, version)
#define CONSTANT(constant, name) constant,
#define SPELLING(constant, name) #name,
enum { NAMES(CONSTANT) NAME_COUNT };
static const char *const SPELLINGS[] = {NAMES(SPELLING)};
static PyObject *names[NAME_COUNT];
enum { ROW_STAMP, ROW_SOURCE_INDEX, ROW_VALUES, ROW_ORIGIN, ROW_SETUP, ROW_SIZE };

static bool intern_names(void) {
  for (int i = 0; i < NAME_COUNT; i++)
    if (!names[i] && !(names[i] = PyUnicode_InternFromString(SPELLINGS[i]))) return false;
  return true;
}

static bool is_tuple(PyObject *object, Py_ssize_t size) {
  return PyTuple_Check(object) && PyTuple_GET_SIZE(object) == size;
}

static bool is_named_tuple_type(PyObject *type) {
  return PyType_Check(type) && PyType_HasFeature((PyTypeObject *)type, Py_TPFLAGS_TUPLE_SUBCLASS) &&
         PyType_HasFeature((PyTypeObject *)type, Py_TPFLAGS_HEAPTYPE);
}

/* Returns a named tuple of these items. */
static PyObject *named_tuple(PyTypeObject *type, PyObject *const *items, Py_ssize_t size) {
  PyObject *made = type->tp_alloc(type, size);
  for (Py_ssize_t i = 0; made && i < size; i++) PyTuple_SET_ITEM(made, i, Py_NewRef(items[i]));
  return made;
}

/* Sets `after` and `outcome` if the row is routine. Returns false on an error. */
static bool try_routine(PyObject *model, PyObject *belief, PyObject *const *row, Py_ssize_t index,
                        PyObject **after, PyObject **outcome) {
  PyObject *memory = PyTuple_GET_ITEM(belief, 1), *state = NULL;
  PyObject *bank = PyObject_GetAttr(memory, names[BANK]);
  PyObject *sensors = bank == Py_None ? PyObject_GetAttr(memory, names[SENSORS]) : NULL;
  PyObject *own = sensors ? PySequence_GetItem(sensors, index) : NULL;
  PyObject *routine = own ? PyObject_GetAttr(own, names[ROUTINE]) : NULL;
  Int usual = routine ? PyLong_AsLongLong(routine) : -1, flags = 0;
  PyObject *note = usual >= 0 ? PyObject_GetAttr(row[ROW_SETUP], names[NOTE]) : NULL;
  PyObject *record = note && PyObject_Not(note) == 1 ? PyObject_GetAttr(row[ROW_SETUP], names[RECORD]) : NULL;
  PyObject *arguments[] = {model, PyTuple_GET_ITEM(belief, 0), row[ROW_STAMP], record, row[ROW_VALUES]};
  if (record && (state = stepped(arguments, &flags)) && flags == usual &&
      (*outcome = PyObject_GetAttr(own, names[OUTCOME])))
    *after = named_tuple(Py_TYPE(belief), (PyObject *[]){state, memory}, 2);
  PyObject *held[] = {bank, sensors, own, routine, note, record, state};
  for (size_t i = 0; i < sizeof held / sizeof *held; i++) Py_XDECREF(held[i]);
  return *after || !PyErr_Occurred();
}

/* Sets `after` and `outcome` from the source's own `fuse`. Returns false on an error. */
static bool ask_source(PyObject *belief, PyObject *const *row, PyObject **after, PyObject **outcome) {
  PyObject *arguments[] = {row[ROW_ORIGIN], belief, row[ROW_STAMP], row[ROW_SETUP], row[ROW_VALUES]};
  PyObject *result = PyObject_VectorcallMethod(names[FUSE], arguments, 5, NULL);
  if (!result) return false;
  if (is_tuple(result, 2))
    *after = Py_NewRef(PyTuple_GET_ITEM(result, 0)), *outcome = Py_NewRef(PyTuple_GET_ITEM(result, 1));
  else
    misfit("what a source returned");
  Py_DECREF(result);
  return *after;
}

/* Returns the belief after one row, and appends it and the outcome. */
static PyObject *fuse_row(PyObject *model, PyObject *is_plain, PyObject *belief, PyObject *row,
                          PyObject *beliefs, PyObject *outcomes) {
  if (!is_tuple(row, ROW_SIZE) || !is_tuple(belief, 2)) return misfit("the row or the belief");
  PyObject *const *fields = &PyTuple_GET_ITEM(row, 0), *after = NULL, *outcome = NULL;
  Py_ssize_t index = PyLong_AsSsize_t(fields[ROW_SOURCE_INDEX]);
  if (index == -1 && PyErr_Occurred()) return NULL;
  bool plain = 0 <= index && index < PyTuple_GET_SIZE(is_plain) && PyTuple_GET_ITEM(is_plain, index) == Py_True;
  bool done = (!plain || try_routine(model, belief, fields, index, &after, &outcome)) &&
              (after || ask_source(belief, fields, &after, &outcome)) &&
              !PyList_Append(beliefs, after) && !PyList_Append(outcomes, outcome);
  Py_XDECREF(outcome);
  if (!done) Py_CLEAR(after);
  return after;
}

static PyObject *call_fuse_rows(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  if (count != 7) return misfit("the number of arguments");
  PyObject *is_plain = arguments[1], *rows = arguments[3], *beliefs = arguments[5], *outcomes = arguments[6];
  if (!PyTuple_Check(is_plain) || !PyList_Check(rows) || !PyList_Check(beliefs) || !PyList_Check(outcomes))
    return misfit("the timeline");
  Py_ssize_t stop = PyLong_AsSsize_t(arguments[4]);
  if (stop == -1 && PyErr_Occurred()) return NULL;
  PyObject *model = PyObject_GetAttr(arguments[0], names[RECORD]);
  if (!model) return NULL;
  PyObject *belief = Py_NewRef(arguments[2]);
  for (Py_ssize_t at = PyList_GET_SIZE(beliefs); belief && at < stop && at < PyList_GET_SIZE(rows); at++) {
    PyObject *row = Py_NewRef(PyList_GET_ITEM(rows, at));
    Py_SETREF(belief, fuse_row(model, is_plain, belief, row, beliefs, outcomes));
    Py_DECREF(row);
  }
  Py_DECREF(model);
  return belief;
}

static PyObject *call_new_tuple(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  if (count != 2 || !is_named_tuple_type(arguments[0]) || !PyTuple_Check(arguments[1]))
    return misfit("the named tuple");
  return named_tuple((PyTypeObject *)arguments[0], &PyTuple_GET_ITEM(arguments[1], 0),
                     PyTuple_GET_SIZE(arguments[1]));
}
