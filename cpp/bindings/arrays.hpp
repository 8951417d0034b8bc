// What every binding needs: NumPy arrays in and out, and work without the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <chrono>
#include <memory>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "core/buffer.hpp"
#include "core/parallel.hpp"

namespace ttals::bindings {

namespace py = pybind11;

// An argument of another layout or a narrower type is copied; any other is refused.
template <class T>
using Array = py::array_t<T, py::array::c_style>;

inline void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

template <class T>
std::span<const T> span_of(const Array<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

// Hands the buffer to NumPy without a copy.
template <class T>
Array<T> to_array(Buffer<T> buffer, std::vector<py::ssize_t> shape) {
  auto owned = std::make_unique<Buffer<T>>(std::move(buffer));
  T* data = owned->data();
  const py::capsule owner(owned.get(), [](void* held) { delete static_cast<Buffer<T>*>(held); });
  std::ignore = owned.release();
  return Array<T>(std::move(shape), data, owner);
}

template <class T>
Array<T> to_vector(Buffer<T> buffer) {
  const Count size = buffer.size();
  return to_array(std::move(buffer), {size});
}

template <class Work>
auto without_gil(const Work& work) {
  const py::gil_scoped_release released;
  return work();
}

// Lets Ctrl-C end the module's parallel loops. Call it once, on import.
inline void watch_for_signals() {
  poll_interrupt = [] {
    using Clock = std::chrono::steady_clock;
    thread_local Clock::time_point next_look;
    if (Clock::now() < next_look) return;
    next_look = Clock::now() + std::chrono::milliseconds(100);
    const py::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  };
}

}  // namespace ttals::bindings
