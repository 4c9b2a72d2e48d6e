/* rackcodes._native: gf.h for Python. Every size is checked here; see _native.pyi for the API. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "gf.h"

/* Below this many products, some tens of microseconds, winning back the GIL costs more. */
#define BULK_PRODUCTS 1e6

static const gf_path *usable[8];
static Py_ssize_t usable_count;

static PyThreadState *release_gil(Py_ssize_t a, Py_ssize_t b, Py_ssize_t c) {
    return (double)a * (double)b * (double)c >= BULK_PRODUCTS ? PyEval_SaveThread() : NULL;
}

static void restore_gil(PyThreadState *state) {
    if (state) PyEval_RestoreThread(state);
}

static int refuse(const char *message) {
    PyErr_SetString(PyExc_ValueError, message);
    return 0;
}

/* The converters for "O&". Those of matrices release their buffer if a later argument fails. */
static int to_path(PyObject *name, void *path) {
    const char *text = PyUnicode_AsUTF8AndSize(name, NULL);
    if (!text) return 0;
    for (Py_ssize_t at = 0; at < usable_count; at++) {
        if (strcmp(text, usable[at]->name) == 0) {
            *(const gf_path **)path = usable[at];
            return 1;
        }
    }
    return refuse("this machine cannot run that kernel");
}

static int get_matrix(PyObject *object, Py_buffer *view, int flags) {
    if (object && PyObject_GetBuffer(object, view, flags | PyBUF_C_CONTIGUOUS) < 0) return 0;
    if (object && view->ndim == 2 && view->itemsize == 1) return Py_CLEANUP_SUPPORTED;
    PyBuffer_Release(view);
    return object ? refuse("a matrix has two dimensions and holds bytes") : 0;
}

static int to_matrix(PyObject *object, void *view) { return get_matrix(object, view, 0); }

static int to_writable_matrix(PyObject *object, void *view) {
    return get_matrix(object, view, PyBUF_WRITABLE);
}

static PyObject *none_unless_failed(void) { return PyErr_Occurred() ? NULL : Py_NewRef(Py_None); }

/* `buffers` holds the sources and then the outputs. */
static void run(const gf_path *path, const Py_buffer *matrix, uint8_t **buffers,
                Py_ssize_t length) {
    Py_ssize_t rows = matrix->shape[0], columns = matrix->shape[1];
    PyThreadState *state = release_gil(rows, columns, length);
    bool done = gf_multiply(path, matrix->buf, (size_t)rows, (size_t)columns,
                            (const uint8_t *const *)buffers, buffers + columns, (size_t)length);
    restore_gil(state);
    if (!done) PyErr_NoMemory();
}

static PyObject *multiply(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const gf_path *path;
    Py_buffer matrix;
    PyObject *sources, *outputs;
    if (!PyArg_ParseTuple(arguments, "O&O&OO", to_path, &path, to_matrix, &matrix, &sources,
                          &outputs))
        return NULL;
    Py_ssize_t rows = matrix.shape[0], columns = matrix.shape[1], count = rows + columns, held = 0;
    Py_buffer *views = NULL;
    if (PySequence_Size(sources) != columns || PySequence_Size(outputs) != rows) {
        if (!PyErr_Occurred()) refuse("a matrix needs a source per column and an output per row");
        goto finish;
    }
    if (!(views = PyMem_Calloc((size_t)count, sizeof *views + sizeof(uint8_t *)))) {
        PyErr_NoMemory();
        goto finish;
    }
    uint8_t **buffers = (uint8_t **)(views + count);
    for (Py_ssize_t at = 0; at < count; at++) {
        bool output = at >= columns;
        PyObject *item = PySequence_GetItem(output ? outputs : sources, output ? at - columns : at);
        if (item && PyObject_GetBuffer(item, views + at, output ? PyBUF_WRITABLE : 0) == 0) held++;
        Py_XDECREF(item);
        if (held == at) goto finish;
        if (views[at].len != views[0].len) {
            refuse("the buffers differ in length");
            goto finish;
        }
        buffers[at] = views[at].buf;
    }
    if (count) run(path, &matrix, buffers, views[0].len);
finish:
    while (held) PyBuffer_Release(views + --held);
    PyMem_Free(views);
    PyBuffer_Release(&matrix);
    return none_unless_failed();
}

static PyObject *matmul(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const gf_path *path;
    Py_buffer left, right, product;
    if (!PyArg_ParseTuple(arguments, "O&O&O&O&", to_path, &path, to_matrix, &left, to_matrix,
                          &right, to_writable_matrix, &product))
        return NULL;
    Py_ssize_t rows = left.shape[0], inner = left.shape[1], width = right.shape[1];
    uint8_t **buffers = NULL;
    if (right.shape[0] != inner || product.shape[0] != rows || product.shape[1] != width) {
        refuse("the shapes of the matrices do not match");
    } else if (!(buffers = PyMem_Calloc((size_t)(inner + rows), sizeof *buffers))) {
        PyErr_NoMemory();
    } else {
        for (Py_ssize_t at = 0; at < inner; at++) buffers[at] = (uint8_t *)right.buf + at * width;
        for (Py_ssize_t at = 0; at < rows; at++)
            buffers[inner + at] = (uint8_t *)product.buf + at * width;
        run(path, &left, buffers, width);
    }
    PyMem_Free(buffers);
    PyBuffer_Release(&left);
    PyBuffer_Release(&right);
    PyBuffer_Release(&product);
    return none_unless_failed();
}

static PyObject *list_of(const size_t *numbers, Py_ssize_t count) {
    PyObject *list = PyList_New(count);
    for (Py_ssize_t at = 0; list && at < count; at++) {
        PyObject *number = PyLong_FromSize_t(numbers[at]);
        if (!number || PyList_SetItem(list, at, number) < 0) Py_CLEAR(list);
    }
    return list;
}

static PyObject *row_reduce(PyObject *Py_UNUSED(module), PyObject *arguments) {
    const gf_path *path;
    Py_buffer matrix;
    Py_ssize_t limit;
    if (!PyArg_ParseTuple(arguments, "O&O&n", to_path, &path, to_writable_matrix, &matrix, &limit))
        return NULL;
    Py_ssize_t rows = matrix.shape[0], columns = matrix.shape[1];
    size_t *pivots = NULL;
    PyObject *result = NULL;
    if (limit < 0 || limit > columns) {
        refuse("the matrix does not have that many columns");
    } else if (!(pivots = PyMem_Calloc((size_t)limit, sizeof *pivots))) {
        PyErr_NoMemory();
    } else {
        PyThreadState *state = release_gil(rows, columns, limit < rows ? limit : rows);
        ptrdiff_t rank =
            gf_row_reduce(path, matrix.buf, (size_t)rows, (size_t)columns, (size_t)limit, pivots);
        restore_gil(state);
        result = rank < 0 ? PyErr_NoMemory() : list_of(pivots, rank);
    }
    PyMem_Free(pivots);
    PyBuffer_Release(&matrix);
    return result;
}

static PyObject *paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(arguments)) {
    PyObject *names = PyTuple_New(usable_count);
    for (Py_ssize_t at = 0; names && at < usable_count; at++) {
        PyObject *name = PyUnicode_FromString(usable[at]->name);
        if (!name || PyTuple_SetItem(names, at, name) < 0) Py_CLEAR(names);
    }
    return names;
}

static PyMethodDef methods[] = {
    {"paths", paths, METH_NOARGS, NULL},
    {"multiply", multiply, METH_VARARGS, NULL},
    {"matmul", matmul, METH_VARARGS, NULL},
    {"row_reduce", row_reduce, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "rackcodes._native", .m_size = -1, .m_methods = methods,
};

PyMODINIT_FUNC PyInit__native(void) {
    if (!usable_count) {
        gf_init();
        for (const gf_path *const *path = gf_paths; *path; path++)
            if (gf_usable(*path)) usable[usable_count++] = *path;
    }
    return PyModule_Create(&definition);
}
