// Filling the gaps of autoregressive series.
#pragma once

#include <span>

#include "core/matrix.hpp"

namespace ttals {

// Each column x of `series` is stationary, and its convolution with that column of `filters`, of
// (order + 1, columns), is white noise. So its precision matrix Q is banded. With u the unknown
// rows, k the others and L L^T = Q(u, u), this replaces x(u) by
//
//   -Q(u, u)^-1 Q(u, k) x(k) + L^-T x(u).
//
// That is the conditional mean if x(u) is zero, and a draw if it is as large as that white noise.
// The series must be at least twice as long as the order.
void fill_gaps(MatrixIn<double> filters, std::span<const Count> unknown, MatrixOut<double> series);

}  // namespace ttals
