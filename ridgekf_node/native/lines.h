/* Writes a replay's text. */

enum { LONGEST_TIME = 21, DECIMALS = 9 }; /* -9223372036.854775808 */

/* Writes nanoseconds as seconds, and returns the end. */
static char *put_time(char *to, int64_t stamp) {
  char text[LONGEST_TIME], *end = text + LONGEST_TIME, *start = end;
  for (uint64_t rest = stamp < 0 ? -(uint64_t)stamp : (uint64_t)stamp; rest || end - start <= DECIMALS; rest /= 10) {
    if (end - start == DECIMALS) *--start = '.';
    *--start = '0' + rest % 10;
  }
  if (stamp < 0) *--start = '-';
  return (char *)memcpy(to, start, end - start) + (end - start);
}

/* Takes (stamps, table). It is `evaluation.replay.writers.timed_lines`. */
static PyObject *call_timed_lines(PyObject *Py_UNUSED(self), PyObject *const *arguments, Py_ssize_t count) {
  int64_t *stamps = count == 2 ? contents(arguments[0], 0) : NULL;
  if (!stamps || !PyBytes_Check(arguments[1])) return misfit("the table");
  Py_ssize_t rows = PyBytes_GET_SIZE(arguments[0]) / sizeof *stamps, size = PyBytes_GET_SIZE(arguments[1]);
  PyObject *lines = PyBytes_FromStringAndSize(NULL, size + rows * LONGEST_TIME);
  if (!lines) return NULL;
  const char *from = PyBytes_AS_STRING(arguments[1]), *end = from + size;
  char *to = PyBytes_AS_STRING(lines);
  for (Py_ssize_t row = 0; row < rows; row++) { /* each starts with [[ or ,[ */
    const char *close = end - from > 2 ? memchr(from + 2, ']', end - from - 2) : NULL;
    if (!close) return Py_DECREF(lines), misfit("the table");
    to = put_time(to, stamps[row]);
    *to++ = ',';
    memcpy(to, from + 2, close - from - 2);
    to += close - from - 2;
    *to++ = '\n';
    from = close + 1;
  }
  _PyBytes_Resize(&lines, to - PyBytes_AS_STRING(lines));
  return lines;
}
