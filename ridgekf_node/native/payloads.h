/* Reads payloads, which nobody has checked. Whatever is out of the ordinary is left to Python. */

static uint64_t little_endian(const char *start, int size) {
  uint64_t value = 0;
#pragma GCC unroll 8
  for (int i = 0; i < size; i++) value |= (uint64_t)(unsigned char)start[i] << 8 * i;
  return value;
}

/* In the order of `messages.decoding.Slicing`. */
enum { SLICE_SHAPES, SLICE_SIZE, SLICE_ZEROS, SLICE_IS_CDR, SLICE_TYPE, SLICE_DECODE, SLICE_COUNT };
enum { FRAMES_START = 12, LITTLE_ENDIAN_KIND = 0x0100 };

static PyObject *message_of(PyObject *type, Int stamp, PyObject *frames, const char *numbers, Int size, Int zeros) {
  PyObject *when = PyLong_FromLongLong(stamp), *message = NULL;
  PyObject *values = when ? PyBytes_FromStringAndSize(NULL, size + zeros) : NULL;
  if (values) {
    memcpy(PyBytes_AS_STRING(values), numbers, size);
    memset(PyBytes_AS_STRING(values) + size, 0, zeros);
    PyObject *fields[] = {when, PyTuple_GET_ITEM(frames, 0), PyTuple_GET_ITEM(frames, 1), values};
    message = named_tuple((PyTypeObject *)type, fields, 4);
  }
  Py_XDECREF(when), Py_XDECREF(values);
  return message;
}

/* Takes (slicing, payload). It is `messages.decoding._slicing_decoder`, for a shape that is known. */
static PyObject *call_slice_message(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  if (count != 2 || !is_tuple(arguments[0], SLICE_COUNT)) return misfit("the decoder");
  PyObject *const *form = &PyTuple_GET_ITEM(arguments[0], 0), *raw = arguments[1], *frames = NULL;
  Int size = clipped(form[SLICE_SIZE]), zeros = clipped(form[SLICE_ZEROS]);
  if (size < 0 || zeros < 0 || !is_dict(form[SLICE_SHAPES]) || !is_named_tuple_type(form[SLICE_TYPE]))
    return misfit("the decoder");
  bool is_cdr = form[SLICE_IS_CDR] == Py_True;
  Int between = PyBytes_CheckExact(raw) ? PyBytes_GET_SIZE(raw) - FRAMES_START - size : 0;
  const char *start = between > 0 ? PyBytes_AS_STRING(raw) : NULL;
  if (start && (!is_cdr || little_endian(start, 2) == LITTLE_ENDIAN_KIND)) {
    PyObject *key = PyBytes_FromStringAndSize(start + FRAMES_START, between);
    frames = key ? Py_XNewRef(PyDict_GetItemWithError(form[SLICE_SHAPES], key)) : NULL;
    Py_XDECREF(key);
  }
  if (!frames) return PyErr_Occurred() ? NULL : PyObject_CallOneArg(form[SLICE_DECODE], raw);
  Int seconds = little_endian(start + 4, 4), nanoseconds = little_endian(start + 8, 4);
  if (is_cdr && seconds > INT32_MAX) seconds -= (Int)1 << 32;
  PyObject *message = !is_tuple(frames, 2) ? misfit("the shape")
      : message_of(form[SLICE_TYPE], seconds * 1000000000 + nanoseconds, frames, start + FRAMES_START + between, size, zeros);
  Py_DECREF(frames);
  return message;
}

/* An MCAP record has an opcode and a length. A message goes on with its channel, and has a log time. */
enum { MCAP_MESSAGE = 5, MCAP_PREFIX = 9, MCAP_TIME_AT = 15, MCAP_PAYLOAD_AT = 31 };

/* Appends a message's topic, time and payload if its channel is wanted. Returns false on an error. */
static bool add_record(PyObject *records, PyObject *wanted, const char *start, Py_ssize_t size) {
  PyObject *channel = PyLong_FromLong(little_endian(start + MCAP_PREFIX, 2));
  PyObject *topic = channel ? Py_XNewRef(PyDict_GetItemWithError(wanted, channel)) : NULL;
  Py_XDECREF(channel);
  if (!topic) return !PyErr_Occurred();
  PyObject *time = PyLong_FromUnsignedLongLong(little_endian(start + MCAP_TIME_AT, 8));
  PyObject *raw = time ? PyBytes_FromStringAndSize(start + MCAP_PAYLOAD_AT, greater_int(size - MCAP_PAYLOAD_AT, 0)) : NULL;
  PyObject *record = raw ? PyTuple_Pack(3, topic, time, raw) : NULL;
  bool is_added = record && !PyList_Append(records, record);
  Py_DECREF(topic), Py_XDECREF(time), Py_XDECREF(raw), Py_XDECREF(record);
  return is_added;
}

/* Takes (data, wanted). It is `bags.mcap_file.split_messages`. */
static PyObject *call_split_messages(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  if (count != 2 || !PyBytes_Check(arguments[0]) || !is_dict(arguments[1])) return misfit("the chunk");
  const char *at = PyBytes_AS_STRING(arguments[0]), *end = at + PyBytes_GET_SIZE(arguments[0]);
  PyObject *records = PyList_New(0);
  while (records && end - at >= MCAP_PAYLOAD_AT) {
    uint64_t length = little_endian(at + 1, 8);
    if (length > (uint64_t)(end - at - MCAP_PREFIX)) return pair(records, Py_NewRef(Py_False));
    if (*at == MCAP_MESSAGE && !add_record(records, arguments[1], at, MCAP_PREFIX + length)) Py_CLEAR(records);
    at += MCAP_PREFIX + length;
  }
  return records ? pair(records, Py_NewRef(Py_True)) : NULL;
}
