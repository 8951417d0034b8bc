// The two types of value. A `Scalar` parameter is double or Complex.
//
// Contractions are bilinear, and conjugate nothing. Only Gram matrices and norms do.
#pragma once

#include <cmath>
#include <complex>
#include <type_traits>

namespace ttals {

using Complex = std::complex<double>;

// The doubles in a value: its real part, and then any imaginary one.
template <class Scalar>
constexpr int kParts = sizeof(Scalar) / sizeof(double);

template <class Scalar>
constexpr bool kIsComplex = std::is_same_v<Scalar, Complex>;

template <class Scalar>
double* parts_of(Scalar* values) {
  return reinterpret_cast<double*>(values);
}
template <class Scalar>
const double* parts_of(const Scalar* values) {
  return reinterpret_cast<const double*>(values);
}

constexpr double conjugate(double x) { return x; }
constexpr Complex conjugate(Complex x) { return {x.real(), -x.imag()}; }

// The operator checks a complex product for NaN, which keeps a loop from using vectors.
constexpr double times(double x, double y) { return x * y; }
constexpr Complex times(Complex x, Complex y) {
  return {x.real() * y.real() - x.imag() * y.imag(), x.real() * y.imag() + x.imag() * y.real()};
}

// The real part of conj(x) y
constexpr double real_dot(double x, double y) { return x * y; }
constexpr double real_dot(Complex x, Complex y) {
  return x.real() * y.real() + x.imag() * y.imag();
}

// |x|^2
template <class Scalar>
constexpr double squared(Scalar x) {
  return real_dot(x, x);
}

// |x|. The library's is safe at any scale, but many times slower.
inline double magnitude(double x) { return std::abs(x); }
inline double magnitude(Complex x) {
  const double square = squared(x);
  return std::isnormal(square) ? std::sqrt(square) : std::abs(x);
}

// Compiles a function template for both types, in the file that defines it.
#define TTALS_INSTANTIATE(function)                     \
  template decltype(function<double>) function<double>; \
  template decltype(function<Complex>) function<Complex>

}  // namespace ttals
