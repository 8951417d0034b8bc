#include "dense/strided.hpp"

#include <array>
#include <bit>
#include <cmath>
#include <cstring>
#include <limits>
#include <stdexcept>

namespace ttals {
namespace {

struct Boolean {
  std::uint8_t byte;
  explicit operator double() const { return byte != 0 ? 1.0 : 0.0; }
};

template <class T, bool Swapped>
double element(const std::byte* at) {
  T value;
  if constexpr (Swapped) {
    std::array<std::byte, sizeof(T)> bytes;
    std::reverse_copy(at, at + sizeof(T), bytes.begin());
    std::memcpy(static_cast<void*>(&value), bytes.data(), sizeof(T));
  } else {
    std::memcpy(static_cast<void*>(&value), at, sizeof(T));
  }
  // Through int32 where it fits, since only that conversion has vector instructions everywhere.
  if constexpr (std::is_integral_v<T> && sizeof(T) < 4) return static_cast<std::int32_t>(value);
  return static_cast<double>(value);
}

template <class T, bool Swapped>
void read_line(const std::byte* line, const std::byte* next_line, const Axis& axis, Count first,
               Count count, double* __restrict out) {
  // The CPU does not foresee reads that are far apart.
  const auto read_scattered = [&](auto offset) {
    for (Count at = 0; at < count; ++at) {
      __builtin_prefetch(next_line + offset(first + at), 0, 2);
      out[at] = element<T, Swapped>(line + offset(first + at));
    }
  };
  if (const Count* offsets = axis.offsets) {
    read_scattered([offsets](Count at) { return offsets[at]; });
  } else if (const Count stride = axis.stride; stride != sizeof(T)) {
    read_scattered([stride](Count at) { return at * stride; });
  } else {
    line += first * sizeof(T);
    for (Count at = 0; at < count; ++at) out[at] = element<T, Swapped>(line + at * sizeof(T));
  }
}

template <class... Types>
Reader reader_among(int bytes, bool swapped) {
  for (const auto& [size, reader] : {std::pair<int, Reader>{
           sizeof(Types), swapped ? read_line<Types, true> : read_line<Types, false>}...}) {
    if (size == bytes) return reader;
  }
  throw std::invalid_argument("unsupported element size");
}

double mean_step(const Axis& axis) {
  if (axis.size < 2) return std::numeric_limits<double>::infinity();
  return std::abs(static_cast<double>(axis.offset(axis.size - 1) - axis.offset(0))) /
         static_cast<double>(axis.size - 1);
}

}  // namespace

Reader reader_for(char kind, int bytes, bool swapped) {
  switch (kind) {
    case 'b':
      return read_line<Boolean, false>;
    case 'i':
      return reader_among<std::int8_t, std::int16_t, std::int32_t, std::int64_t>(bytes, swapped);
    case 'u':
      return reader_among<std::uint8_t, std::uint16_t, std::uint32_t, std::uint64_t>(bytes,
                                                                                     swapped);
    case 'f':
      return reader_among<Eigen::half, float, double, long double>(bytes, swapped);
    default:
      throw std::invalid_argument("unsupported element type");
  }
}

template <class Scalar>
StridedMatrix StridedMatrix::of(MatrixIn<Scalar> matrix) {
  constexpr Count kBytes = sizeof(Scalar);
  return {reinterpret_cast<const std::byte*>(matrix.data()),
          read_line<double, false>,
          {matrix.rows(), matrix.cols() * kBytes},
          {matrix.cols(), kBytes},
          kBytes - Count{sizeof(double)}};
}
template StridedMatrix StridedMatrix::of(MatrixIn<double>);
template StridedMatrix StridedMatrix::of(MatrixIn<Complex>);

bool StridedMatrix::is_row_major() const { return mean_step(columns) <= mean_step(rows); }

Tile StridedMatrix::tile(Range row_range, Range column_range, double* buffer) const {
  constexpr Count kBytes = sizeof(double);
  const bool in_place = read == &read_line<double, false> && rows.offsets == nullptr &&
                        columns.offsets == nullptr && columns.stride == kBytes &&
                        rows.stride >= 0 && rows.stride % kBytes == 0 &&
                        reinterpret_cast<std::uintptr_t>(data) % kBytes == 0;
  if (in_place) {
    const std::byte* corner = data + rows.offset(row_range.first) + column_range.first * kBytes;
    return {reinterpret_cast<const double*>(corner), row_range.count, column_range.count,
            Eigen::OuterStride<>(rows.stride / kBytes)};
  }
  for (Count row = 0; row < row_range.count; ++row) {
    const Count at = row_range.first + row;
    read(data + rows.offset(at), data + rows.offset(std::min(at + 1, rows.size - 1)), columns,
         column_range.first, column_range.count, buffer + row * column_range.count);
  }
  return {buffer, row_range.count, column_range.count, Eigen::OuterStride<>(column_range.count)};
}

StridedParts::StridedParts(const StridedMatrix& complex)
    : matrix_{complex.data, complex.read, complex.rows, {2 * complex.columns.size}} {
  const Axis& whole = complex.columns;
  Axis& parts = matrix_.columns;
  if (whole.offsets == nullptr && (whole.stride == 2 * complex.to_imaginary || whole.size == 1)) {
    parts.stride = complex.to_imaginary;
  } else {
    offsets_ = Buffer<Count>(parts.size);
    for (Count at = 0; at < parts.size; ++at) {
      offsets_[at] = whole.offset(at / 2) + at % 2 * complex.to_imaginary;
    }
    parts.offsets = offsets_.data();
  }
  if (whole.labels != nullptr) {
    labels_ = Buffer<Count>(parts.size);
    for (Count at = 0; at < parts.size; ++at) labels_[at] = 2 * whole.label(at / 2) + at % 2;
    parts.labels = labels_.data();
  }
}

}  // namespace ttals
