/* One source's short way through the engine, for messages about which there is nothing to decide.
   fusion/lane.py describes it. Each stage changes nothing until it has seen that all is routine. */

/* What a lane is made with, in the order of `fusion.lane.Parts`. */
enum { ORIGIN, LEDGER, OWN_CLOCK, CLOCK, MISFITS, TIMELINE, OUTPUT, ESTIMATOR, FRAMES, WHOLE_WAY, DELIVER,
       CORRECT, REFUSAL, ESTIMATE_TYPE, SOURCE_INDEX, TIME_OFFSET, LEAST_STEP, MOST_STEP, LATEST_STAMP,
       PART_COUNT };

/* The attributes that it works on. Each is in the `__slots__` of its owner. */
#define SLOTS(X)                                                                                   \
  X(LEDGER, received) X(LEDGER, last_received) X(LEDGER, last_stamp) X(LEDGER, longest_silence)    \
  X(OWN_CLOCK, low) X(OWN_CLOCK, high) X(OWN_CLOCK, window_end) X(MISFITS, runs)                   \
  X(CLOCK, newest) X(CLOCK, newest_received) X(CLOCK, _stamped) X(CLOCK, _stamped_received)        \
  X(CLOCK, heard) X(CLOCK, messages) X(OUTPUT, due) X(OUTPUT, emitted) X(OUTPUT, grid)             \
  X(OUTPUT, _emit) X(TIMELINE, _entries) X(TIMELINE, _beliefs) X(TIMELINE, _outcomes)              \
  X(TIMELINE, _fuse) X(TIMELINE, _newest) X(TIMELINE, _trim_at) X(OUTPUT, patience)                \
  X(ORIGIN, _fixed_for) X(ORIGIN, _fixed_setup)
#define MOST_PLACES_BACK 8
#define USUAL_MESSAGE_BYTES 768

typedef struct {
  PyObject_HEAD
  vectorcallfunc call;
  PyObject *parts;
  Int least_step, most_step, latest_stamp;
  bool has_offset;
#define DECLARE(owner, name) PyObject **name;
  SLOTS(DECLARE)
} Lane;

#define PART(which) PyTuple_GET_ITEM(lane->parts, which)
/* What became of a message in one stage. */
typedef enum { RAISED = -1, DECLINED, DONE } Passage;

/* `Engine._admit` and `Clock.admit`. A sensor's own clock allows no skew before it is known, after
   a restart, or while it is corrected. */
static Passage admit(Lane *lane, PyObject *header_stamp, PyObject *stamp, PyObject *received) {
  Int header = clipped(header_stamp), now = clipped(received), at = clipped(stamp);
  Int step = at - clipped(*lane->newest), latest = lane->latest_stamp;
  if (!(clipped(*lane->low) <= at - now && at - now <= clipped(*lane->high) &&
        clipped(*lane->newest_received) <= now && now < clipped(*lane->window_end) &&
        now - clipped(*lane->last_received) <= clipped(*lane->longest_silence) &&
        clipped(*lane->last_stamp) < header && 0 < header && header < latest && 0 < at && at < latest &&
        0 <= now && now < latest && lane->least_step <= step && step <= lane->most_step &&
        is_dict(*lane->runs) && !PyDict_GET_SIZE(*lane->runs) && is_dict(*lane->heard)))
    return DECLINED;
  store(lane->last_received, received), store(lane->last_stamp, header_stamp);
  if (step > 0) {
    store(lane->newest, stamp), store(lane->newest_received, received);
    store(lane->_stamped, stamp), store(lane->_stamped_received, received);
  }
  bool is_noted = !PyDict_SetItem(*lane->heard, PART(ORIGIN), stamp);
  return is_noted && count_up(lane->received) && count_up(lane->messages) ? DONE : RAISED;
}

/* `BodyEstimator.forecast`, which says for which memory it is no more than the kernel's. */
static PyObject *forecast_of(Lane *lane, PyObject *belief, PyObject *stamp) {
  PyObject *estimator = PART(ESTIMATOR), *model = peek(peek(estimator, MODEL), RECORD);
  if (!model || !is_tuple(belief, 2) || PyTuple_GET_ITEM(belief, 1) != peek(estimator, ROUTINE_MEMORY))
    return PyObject_VectorcallMethod(names[FORECAST], (PyObject *[]){estimator, belief, stamp}, 3, NULL);
  PyObject *state = moved(publish, (PyObject *[]){model, PyTuple_GET_ITEM(belief, 0), stamp}, 3);
  if (!state) return NULL;
  PyObject *ahead = named_tuple(Py_TYPE(belief), (PyObject *[]){state, PyTuple_GET_ITEM(belief, 1)}, 2);
  Py_DECREF(state);
  return ahead;
}

/* `OutputSchedule.emit`, from every entry so far. */
static bool emit(Lane *lane, PyObject *stamp) {
  PyObject *beliefs = *lane->_beliefs, *count = PyLong_FromSsize_t(PyList_GET_SIZE(*lane->_entries));
  if (!count) return false;
  PyObject *last = Py_NewRef(PyList_GET_ITEM(beliefs, PyList_GET_SIZE(beliefs) - 1));
  PyObject *arguments[] = {last, *lane->_entries, count, beliefs, *lane->_outcomes};
  PyObject *belief = PyObject_Vectorcall(*lane->_fuse, arguments, 5, NULL);
  PyObject *ahead = belief ? forecast_of(lane, belief, stamp) : NULL, *estimate = NULL;
  if (ahead && ahead != Py_None) {
    store(lane->emitted, stamp);
    estimate = named_tuple((PyTypeObject *)PART(ESTIMATE_TYPE), (PyObject *[]){stamp, ahead}, 2);
  }
  bool is_done = ahead == Py_None || (estimate && went_well(PyObject_CallOneArg(*lane->_emit, estimate)));
  Py_DECREF(count), Py_DECREF(last), Py_XDECREF(belief), Py_XDECREF(ahead), Py_XDECREF(estimate);
  return is_done;
}

/* `Grid.advance`, for a grid without a lag. Returns the next stamp. */
static PyObject *advance(PyObject *grid) {
  PyObject *stamps = peek(grid, STAMPS), *next = stamps && PyIter_Check(stamps) ? PyIter_Next(stamps) : NULL;
  if (!next) return PyErr_Occurred() ? NULL : misfit("the grid");
  if (!poke(grid, STAMP, next) || !poke(grid, DUE, next)) Py_CLEAR(next);
  return next;
}

/* `OutputSchedule.emit_before`, where there is nothing to catch up on. */
static Passage emit_before(Lane *lane, Int stamp) {
  for (Int due; stamp > (due = clipped(*lane->due));) {
    if (due < 0 || stamp - due > clipped(*lane->patience) || clipped(*lane->_newest) > due ||
        !is_list(*lane->_entries) || !is_list(*lane->_beliefs) || !PyList_GET_SIZE(*lane->_beliefs) ||
        !*lane->grid || !*lane->_outcomes || !*lane->_fuse || !*lane->_emit)
      return DECLINED;
    PyObject *grid = Py_NewRef(*lane->grid), *at = Py_NewRef(*lane->due);
    PyObject *next = emit(lane, at) ? advance(grid) : NULL;
    if (next) Py_XSETREF(*lane->due, next);
    Py_DECREF(grid), Py_DECREF(at);
    if (!next) return RAISED;
  }
  return DONE;
}

/* Returns where `Timeline.insert` would put an entry that rewinds nothing, or -1. It is also -1
   where the entry has both the stamp and the source of another. */
static Py_ssize_t place_of(Lane *lane, Int stamp) {
  PyObject *rows = *lane->_entries;
  Py_ssize_t size = PyList_GET_SIZE(rows), fused = PyList_GET_SIZE(*lane->_beliefs);
  if (size >= clipped(*lane->_trim_at)) return -1;
  if (stamp > clipped(*lane->_newest)) return size;
  for (Py_ssize_t at = size; at > 0 && at >= fused && at > size - MOST_PLACES_BACK; at--) {
    PyObject *row = PyList_GET_ITEM(rows, at - 1);
    if (!is_tuple(row, ROW_SIZE)) return -1;
    Int lead = stamp - clipped(PyTuple_GET_ITEM(row, ROW_STAMP));
    if (!lead) lead = clipped(PART(SOURCE_INDEX)) - clipped(PyTuple_GET_ITEM(row, ROW_SOURCE_INDEX));
    if (lead >= 0) return lead ? at : -1;
  }
  return -1;
}

static bool is_same_text(PyObject *a, PyObject *b) {
  return a == b || (PyUnicode_CheckExact(a) && PyUnicode_CheckExact(b) && !PyUnicode_Compare(a, b));
}

/* Asks a source that has a `refusal` of its own. */
static Passage vet(Lane *lane, PyObject *message) {
  if (PART(REFUSAL) == Py_None) return DONE;
  PyObject *reason = PyObject_CallOneArg(PART(REFUSAL), message);
  Passage passage = !reason ? RAISED : reason == Py_None ? DONE : DECLINED;
  Py_XDECREF(reason);
  return passage;
}

/* `BodySensor.prepare`, where the frames are those of the last message. */
static Passage prepare(Lane *lane, PyObject *message) {
  PyObject *key = *lane->_fixed_for;
  bool is_same = key && *lane->_fixed_setup && is_tuple(key, 3) &&
                 is_same_text(PyTuple_GET_ITEM(key, 0), PyTuple_GET_ITEM(message, 1)) &&
                 is_same_text(PyTuple_GET_ITEM(key, 1), PyTuple_GET_ITEM(message, 2)) &&
                 clipped(PyTuple_GET_ITEM(key, 2)) == clipped(peek(PART(FRAMES), VERSION));
  return is_same ? DONE : DECLINED;
}

/* `Engine._measure`. */
static Passage measure(Lane *lane, PyObject *message, PyObject *stamp) {
  if (PART(ESTIMATOR) == Py_None) return DECLINED;
  Int at = clipped(stamp);
  Passage passage = emit_before(lane, at);
  if (passage != DONE) return passage;
  if (PART(FRAMES) == Py_None) return DECLINED;
  if ((passage = vet(lane, message)) != DONE) return passage;
  if (!is_list(*lane->_entries) || !is_list(*lane->_beliefs)) return DECLINED;
  Py_ssize_t place = place_of(lane, at);
  if (place < 0 || !is_tuple(message, 4)) return DECLINED;
  if ((passage = prepare(lane, message)) != DONE) return passage;
  PyObject *values = PyTuple_GET_ITEM(message, 3);
  PyObject *row = PyTuple_Pack(ROW_SIZE, stamp, PART(SOURCE_INDEX), values, PART(ORIGIN), *lane->_fixed_setup);
  passage = row && !PyList_Insert(*lane->_entries, place, row) ? DONE : RAISED;
  if (at > clipped(*lane->_newest)) store(lane->_newest, stamp);
  Py_XDECREF(row);
  return passage;
}

/* A message that has waited in a queue is no longer in the cache. No address can make this fail. */
static void prefetch(PyObject *values) {
  for (uintptr_t at = 0; at < USUAL_MESSAGE_BYTES; at += 64) __builtin_prefetch((void *)((uintptr_t)values + at));
}

/* Takes (message, received). */
static PyObject *receive(PyObject *self, PyObject *const *arguments, size_t count, PyObject *keywords) {
  Lane *lane = (Lane *)self;
  if (PyVectorcall_NARGS(count) != 2 || keywords || !lane->parts) return misfit("the call of a lane");
  PyObject *message = arguments[0], *received = arguments[1], *stamp = NULL, *result = NULL;
  Passage passage = DECLINED;
  if (is_tuple(message, 4) && PyLong_CheckExact(PyTuple_GET_ITEM(message, 0)) && PyLong_CheckExact(received)) {
    prefetch(PyTuple_GET_ITEM(message, 3));
    PyObject *header = PyTuple_GET_ITEM(message, 0), *offset = PART(TIME_OFFSET);
    stamp = lane->has_offset ? PyNumber_Add(header, offset) : Py_NewRef(header);
    passage = stamp ? admit(lane, header, stamp, received) : RAISED;
  }
  if (passage == DECLINED) {
    result = PyObject_Vectorcall(PART(WHOLE_WAY), (PyObject *[]){PART(ORIGIN), message, received}, 3, NULL);
  } else if (passage == DONE) {
    message = PART(CORRECT) == Py_None ? Py_NewRef(message) : PyObject_CallOneArg(PART(CORRECT), message);
    passage = message ? measure(lane, message, stamp) : RAISED;
    if (passage == DONE) result = Py_NewRef(Py_None);
    if (passage == DECLINED)
      result = PyObject_Vectorcall(PART(DELIVER), (PyObject *[]){PART(ORIGIN), message, stamp, received}, 4, NULL);
    Py_XDECREF(message);
  }
  Py_XDECREF(stamp);
  return result;
}

/* Returns where an object keeps one of its `__slots__`. */
static PyObject **slot_of(PyObject *owner, const char *name) {
  Py_ssize_t offset = slot_offset(Py_TYPE(owner), name);
  return offset ? (PyObject **)((char *)owner + offset) : (PyObject **)misfit(name);
}

static PyObject *new_lane(PyTypeObject *type, PyObject *parts, PyObject *Py_UNUSED(keywords)) {
  if (!is_tuple(parts, PART_COUNT) || !is_named_tuple_type(PyTuple_GET_ITEM(parts, ESTIMATE_TYPE)))
    return misfit("the lane");
  Lane *lane = (Lane *)type->tp_alloc(type, 0);
  if (!lane) return NULL;
  lane->call = receive, lane->parts = Py_NewRef(parts);
  lane->least_step = clipped(PART(LEAST_STEP)), lane->most_step = clipped(PART(MOST_STEP));
  lane->latest_stamp = clipped(PART(LATEST_STAMP)), lane->has_offset = clipped(PART(TIME_OFFSET));
  bool prepares = PART(FRAMES) != Py_None;
#define FIND(owner, name) ((owner == ORIGIN && !prepares) || (lane->name = slot_of(PART(owner), #name))) &&
  if (!(SLOTS(FIND) true)) Py_CLEAR(lane);
  return (PyObject *)lane;
}

static int traverse_lane(PyObject *self, visitproc visit, void *arg) {
  Py_VISIT(((Lane *)self)->parts);
  return 0;
}

static int clear_lane(PyObject *self) {
  Py_CLEAR(((Lane *)self)->parts);
  return 0;
}

static void free_lane(PyObject *self) {
  PyObject_GC_UnTrack(self);
  clear_lane(self);
  Py_TYPE(self)->tp_free(self);
}

static PyTypeObject LaneType = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "ridgekf_node.native._native.Lane",
    .tp_basicsize = sizeof(Lane),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC | Py_TPFLAGS_HAVE_VECTORCALL,
    .tp_vectorcall_offset = offsetof(Lane, call),
    .tp_call = PyVectorcall_Call,
    .tp_new = new_lane,
    .tp_traverse = traverse_lane,
    .tp_clear = clear_lane,
    .tp_dealloc = free_lane,
};
