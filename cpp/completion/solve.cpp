#include "completion/solve.hpp"

#include <Eigen/Cholesky>
#include <stdexcept>

#include "core/row.hpp"
#include "core/symmetric.hpp"

namespace ttals {
namespace {

using Square = Eigen::MatrixXd;

constexpr Count kTogether = 96;    // entries or groups that are multiplied together
constexpr double kJitter = 1e-14;  // of the largest diagonal entry, which keeps the matrix definite

// A group adds kron(outer(s, s), sum of outer(o, o)) to the normal matrix. So an entry costs only
// the square of one rank, and both factors are kept as packed triangles.
class NormalEquations {
 public:
  NormalEquations(const SliceGroups& groups, MatrixIn shared, MatrixIn others)
      : groups_(groups),
        shared_(shared),
        others_(others),
        height_(static_cast<int>(shared.cols())),
        width_(static_cast<int>(others.cols())),
        gathered_(kTogether, width_ + 1),
        moments_(width_ + 1, width_),
        outers_(triangle_size(height_), kTogether),
        sums_(triangle_size(width_), kTogether),
        packed_(sums_.rows(), outers_.rows()),
        right_side_(height_, width_) {}

  void add_up(Count first, Count last) {
    packed_.setZero();
    right_side_.setZero();
    for (Count begin = first; begin < last; begin += kTogether) {
      const Count count = std::min(kTogether, last - begin);
      for (Count at = 0; at < count; ++at) {
        const auto row = shared_.row(groups_.level->parent[begin + at]);
        sum_group(begin + at);
        pack_outer(row.data(), height_, &outers_(0, at));
        pack_triangle(moments_.data(), width_, 1, &sums_(0, at));
        for (int a = 0; a < height_; ++a) right_side_.row(a) += row[a] * moments_.row(width_);
      }
      packed_.noalias() += sums_.leftCols(count) * outers_.leftCols(count).transpose();
    }
  }

  // Adds A^T A to the lower triangle of `matrix`, and A^T x to `vector`.
  void add_to(Square& matrix, Eigen::VectorXd& vector) const {
    for (int a = 0; a < height_; ++a) {
      for (int c = a; c < height_; ++c) {
        const double* sums = packed_.col(triangle_position(height_, a, c)).data();
        auto block = matrix.block(Count{c} * width_, Count{a} * width_, width_, width_);
        for (int b = 0; b < width_; ++b) {
          block(b, b) += *sums++;
          for (int d = b + 1; d < width_; ++d, ++sums) {
            block(d, b) += *sums;
            block(b, d) += *sums;
          }
        }
      }
    }
    vector += Eigen::Map<const Eigen::VectorXd>(right_side_.data(), right_side_.size());
  }

 private:
  // moments = [others, values]^T others, over the group's entries
  void sum_group(Count group) {
    moments_.setZero();
    const Count end = groups_.starts[group + 1];
    for (Count begin = groups_.starts[group]; begin < end; begin += kTogether) {
      const Count count = std::min(kTogether, end - begin);
      for_each_panel(width_, [&]<class Panel>(Panel, int column) {
        for (Count at = 0; at < count; ++at) {
          Panel::load(others_.data() + Count{groups_.others[begin + at]} * width_ + column)
              .store(&gathered_(at, column));
          gathered_(at, width_) = groups_.values[begin + at];
        }
      });
      for_each_panel(width_, [&]<class Panel>(Panel, int column) {
        const Count stride = width_ + 1;
        // Two rows at once hide the latency of the sums. An odd last one is done twice.
        for (int row = 0; row <= width_; row += 2) {
          const int next = std::min(row + 1, width_);
          Panel first = Panel::load(&moments_(row, column));
          Panel second = Panel::load(&moments_(next, column));
          for (const double* x = gathered_.data(); x < gathered_.data() + count * stride;
               x += stride) {
            const Panel panel = Panel::load(x + column);
            first.add(x[row], panel);
            second.add(x[next], panel);
          }
          first.store(&moments_(row, column));
          second.store(&moments_(next, column));
        }
      });
    }
  }

  const SliceGroups& groups_;
  MatrixIn shared_, others_;
  int height_, width_;
  Matrix gathered_, moments_;
  Square outers_, sums_, packed_;
  Matrix right_side_;
};

}  // namespace

void solve_slices(const SliceGroups& groups, MatrixIn shared, MatrixIn others,
                  const Penalty& penalty, MatrixOut slices) {
  const Level& level = *groups.level;
  parallel_blocks(level.size, ceil_div(level.size, 256), [&](Count begin, Count end) {
    NormalEquations equations(groups, shared, others);
    Square matrix;
    Eigen::VectorXd vector;
    Count run =
        std::lower_bound(level.slice.begin(), level.slice.end(), begin) - level.slice.begin();
    for (Count slice = begin; slice < end; ++slice) {
      matrix = penalty.matrix.transpose();
      vector = penalty.pull.transpose();
      if (run < level.slice.size() && level.slice[run] == slice) {
        equations.add_up(level.starts[run], level.starts[run + 1]);
        equations.add_to(matrix, vector);
        ++run;
      }
      const double jitter =
          kJitter * static_cast<double>(matrix.rows()) * matrix.diagonal().maxCoeff();
      matrix.diagonal().array() += jitter;
      vector += jitter * penalty.current.row(slice).transpose();
      const Eigen::LLT<Eigen::Ref<Square>> factors(matrix);
      if (factors.info() != Eigen::Success) throw std::runtime_error("a slice has no solution");
      factors.matrixL().solveInPlace(vector);
      vector += slices.row(slice).transpose();
      factors.matrixU().solveInPlace(vector);
      slices.row(slice) = vector.transpose();
    }
  });
}

}  // namespace ttals
