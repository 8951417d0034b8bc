#include "completion/autoregression.hpp"

#include <cmath>
#include <vector>

#include "core/parallel.hpp"

namespace ttals {
namespace {

constexpr double kLeastPivot = 1e-14;  // of its diagonal entry, under which it is only roundoff

// Q(i, j) for a series of this length.
double series_precision(const Eigen::VectorXd& filter, Count length, Count i, Count j) {
  const Count lag = std::abs(i - j);
  const Count terms =
      std::min({std::min(i, j) + 1, length - std::max(i, j), Count{filter.size()} - lag});
  return terms > 0 ? filter.head(terms).dot(filter.segment(lag, terms)) : 0;
}

}  // namespace

void fill_gaps(MatrixIn<double> filters, std::span<const Count> unknown, MatrixOut<double> series) {
  const Count order = filters.rows() - 1;
  const Count count = std::ssize(unknown);
  std::vector<bool> is_unknown(series.rows());
  for (const Count row : unknown) is_unknown[row] = true;

  parallel_blocks(series.cols(), 8, [&](Count begin, Count end) {
    Matrix<double> band(count, order + 1);
    const auto lower = [&](Count i, Count j) -> double& { return band(i, i - j); };
    Eigen::VectorXd solved(count);
    for (Count column = begin; column < end; ++column) {
      const Eigen::VectorXd filter = filters.col(column);
      const auto precision = [&](Count i, Count j) {
        return series_precision(filter, series.rows(), i, j);
      };
      for (Count i = 0; i < count; ++i) {  // Row i of L, and of the forward substitution.
        const Count first = std::max<Count>(0, i - order);
        double right_side = 0;
        const Count last_row = std::min<Count>(series.rows() - 1, unknown[i] + order);
        for (Count row = std::max<Count>(0, unknown[i] - order); row <= last_row; ++row) {
          if (!is_unknown[row]) right_side -= precision(unknown[i], row) * series(row, column);
        }
        for (Count j = first; j <= i; ++j) {
          const double entry = precision(unknown[i], unknown[j]);
          double rest = entry;
          for (Count k = first; k < j; ++k) rest -= lower(i, k) * lower(j, k);
          lower(i, j) = j < i ? rest / lower(j, j) : std::sqrt(std::max(rest, kLeastPivot * entry));
          if (j < i) right_side -= lower(i, j) * solved[j];
        }
        solved[i] = right_side / lower(i, i);
      }
      for (Count i = count; i-- > 0;) {
        double& value = series(unknown[i], column);
        value += solved[i];
        for (Count j = i + 1; j <= std::min(count - 1, i + order); ++j) {
          value -= lower(j, i) * series(unknown[j], column);
        }
        value /= lower(i, i);
      }
    }
  });
}

}  // namespace ttals
