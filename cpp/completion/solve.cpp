#include "completion/solve.hpp"

#include <Eigen/Cholesky>
#include <cmath>
#include <stdexcept>

#include "core/hermitian.hpp"
#include "core/row.hpp"

namespace ttals {
namespace {

using Square = Eigen::MatrixXd;

constexpr Count kTogether = 96;    // entries or groups that are multiplied together
constexpr double kJitter = 1e-14;  // of the largest diagonal entry, which keeps the matrix definite

// Large matrices are worked on in tiles, which the threads share, and between which Ctrl-C is seen.
constexpr Count kTile = 256;
constexpr Count kMostUnknownsForOneThread = 4 * kTile;
constexpr double kFlopsInATask = 1e9;

template <class Body>
void for_each_tile(Count count, const Body& body) {
  if (count <= kTile) return body(0, count);
  parallel_blocks(count, kTile, [&](Count begin, Count end) { body(begin, end - begin); });
}

// Replaces the lower triangle by its Cholesky factor, one column of tiles at a time.
void factor_in_place(Square& matrix) {
  const Count size = matrix.rows();
  const Count step = size <= kMostUnknownsForOneThread ? size : kTile;
  for (Count done = 0; done < size; done += step) {
    const Count width = std::min(step, size - done);
    auto panel = matrix.block(done, done, size - done, width);
    for_each_tile(done > 0 ? panel.rows() : 0, [&](Count begin, Count count) {
      panel.middleRows(begin, count).noalias() -= matrix.block(done + begin, 0, count, done) *
                                                  matrix.block(done, 0, width, done).transpose();
    });
    Eigen::Ref<Square> diagonal = panel.topRows(width);
    const Eigen::LLT<Eigen::Ref<Square>> factors(diagonal);
    if (factors.info() != Eigen::Success) throw std::runtime_error("a slice has no solution");
    if (width == panel.rows()) return;
    factors.matrixU().solveInPlace<Eigen::OnTheRight>(panel.bottomRows(panel.rows() - width));
  }
}

// A complex entry z acts on the two parts of an unknown as the real block [z, i z].
void add_entry(Square& matrix, Count row, Count column, double entry) {
  matrix(row, column) += entry;
}
void add_entry(Square& matrix, Count row, Count column, Complex entry) {
  matrix(2 * row, 2 * column) += entry.real();
  matrix(2 * row + 1, 2 * column) += entry.imag();
  matrix(2 * row, 2 * column + 1) -= entry.imag();
  matrix(2 * row + 1, 2 * column + 1) += entry.real();
}

// Copies one real column of those blocks, for a Hermitian matrix.
template <class Scalar>
void copy_column(MatrixIn<Scalar> matrix, Count column, double* parts) {
  const Scalar* row = matrix.data() + column / kParts<Scalar> * matrix.cols();
  auto* out = reinterpret_cast<Scalar*>(parts);
  for (Count at = 0; at < matrix.cols(); ++at) {
    out[at] = conjugate(row[at]);
    if constexpr (kIsComplex<Scalar>) {
      if (column % 2 == 1) out[at] = {row[at].imag(), row[at].real()};
    }
  }
}

// A group adds kron(outer(conj(s), s), sum of outer(conj(o), o)) to the normal matrix. So an entry
// costs only the square of one rank, and both factors are kept as packed triangles.
template <class Scalar>
class NormalEquations {
 public:
  explicit NormalEquations(const Design<Scalar>& design)
      : groups_(*design.groups),
        shared_(design.shared),
        others_(design.others),
        scales_(design.scales),
        height_(static_cast<int>(shared_.cols())),
        width_(static_cast<int>(others_.cols())),
        gathered_(kTogether, width_ + 1),
        moments_(width_ + 1, width_),
        outers_(triangle_size<Scalar>(height_), kTogether),
        sums_(triangle_size<Scalar>(width_), kTogether),
        packed_(sums_.rows(), outers_.rows()),
        right_side_(height_, width_) {}

  void add_up(Count first, Count last) {
    right_side_.setZero();
    for (Count begin = first; begin < last; begin += kTogether) {
      const Count count = std::min(kTogether, last - begin);
      for (Count at = 0; at < count; ++at) {
        const Scalar* row = shared_.data() + Count{groups_.level->parent[begin + at]} * height_;
        sum_group(begin + at);
        pack_outer(row, height_, &outers_(0, at));
        pack_triangle(moments_.data(), width_, 1, &sums_(0, at));
        const Scalar* last_row = &moments_(width_, 0);
        for (int a = 0; a < height_; ++a) {
          for (int b = 0; b < width_; ++b)
            right_side_(a, b) += conjugate(times(row[a], last_row[b]));
        }
      }
      for_each_tile(packed_.cols(), [&](Count column, Count columns) {
        auto tile = packed_.middleCols(column, columns);
        if (begin == first) tile.setZero();
        tile.noalias() +=
            sums_.leftCols(count) * outers_.block(column, 0, columns, count).transpose();
      });
    }
  }

  // Adds A^H A to the lower triangle of `matrix`, and A^H x to `vector`.
  void add_to(Square& matrix, Eigen::VectorXd& vector) const {
    for (int a = 0; a < height_; ++a) {
      if (matrix.rows() > kMostUnknownsForOneThread) poll_if_serial();
      for (int c = a; c < height_; ++c) {
        const TrianglePlace shared = triangle_place<Scalar>(height_, c, a);
        const auto add = [&](int row, int column, TrianglePlace other) {
          add_entry(matrix, c * width_ + row, a * width_ + column,
                    kron_entry<Scalar>(packed_, other, shared));
        };
        Count at = 0;
        for (int b = 0; b < width_; ++b) {
          add(b, b, {at, at, 0});
          ++at;
          for (int d = b + 1; d < width_; ++d, at += kParts<Scalar>) {
            add(d, b, {at, at + 1, -1});
            add(b, d, {at, at + 1, 1});
          }
        }
      }
    }
    vector += Eigen::Map<const Eigen::VectorXd>(parts_of(right_side_.data()), vector.size());
  }

 private:
  // moments = [others, values]^H others, over the group's entries
  void sum_group(Count group) {
    const Values values = view_of(groups_.values);
    moments_.setZero();
    const Count end = groups_.starts[group + 1];
    for (Count begin = groups_.starts[group]; begin < end; begin += kTogether) {
      const Count count = std::min(kTogether, end - begin);
      for_each_panel<Scalar>(width_, [&]<class Panel>(Panel, int column) {
        for (Count at = 0; at < count; ++at) {
          Panel::load(others_.data() + Count{groups_.others[begin + at]} * width_ + column)
              .store(&gathered_(at, column));
          gathered_(at, width_) = value_at<Scalar>(values, begin + at);
        }
      });
      for (Count at = 0; at < count && !scales_.empty(); ++at) {
        gathered_.row(at) *= scales_[groups_.places[begin + at]];
      }
      if (width_ > kTile) poll_if_serial();
      for_each_panel<Scalar>(width_, [&]<class Panel>(Panel, int column) {
        const Count stride = width_ + 1;
        // Two rows at once hide the latency of the sums. An odd last one is done twice.
        for (int row = 0; row <= width_; row += 2) {
          const int next = std::min(row + 1, width_);
          Panel first = Panel::load(&moments_(row, column));
          Panel second = Panel::load(&moments_(next, column));
          for (const Scalar* x = gathered_.data(); x < gathered_.data() + count * stride;
               x += stride) {
            const Panel panel = Panel::load(x + column);
            first.add(conjugate(x[row]), panel);
            second.add(conjugate(x[next]), panel);
          }
          first.store(&moments_(row, column));
          second.store(&moments_(next, column));
        }
      });
    }
  }

  const SliceGroups& groups_;
  MatrixIn<Scalar> shared_, others_;
  std::span<const double> scales_;
  int height_, width_;
  Matrix<Scalar> gathered_, moments_;
  Square outers_, sums_, packed_;
  Matrix<Scalar> right_side_;
};

}  // namespace

template <class Scalar>
void solve_slices(const Design<Scalar>& design, const Penalty<Scalar>& penalty, SliceRange range,
                  MatrixOut<Scalar> solved) {
  const Level& level = *design.groups->level;
  // The unknowns are the slices' parts, so the matrix that is factored is always real.
  MatrixOut<double> slices = parts_of(solved);
  const MatrixIn<double> pull = parts_of(penalty.pull);
  const MatrixIn<double> current = parts_of(penalty.current);
  const Count unknowns = slices.cols();
  const auto solve_some = [&](Count begin, Count end) {
    NormalEquations equations(design);
    Square matrix(unknowns, unknowns);
    Eigen::VectorXd vector;
    for (Count at = begin; at < end; ++at) {
      const Count slice = range.first + at * range.step;
      for_each_tile(unknowns, [&](Count column, Count count) {
        for (Count part = column; part < column + count; ++part) {
          copy_column(penalty.matrix, part, &matrix(0, part));
        }
      });
      vector = pull.row(slice % pull.rows()).transpose();
      const Count run =
          std::lower_bound(level.slice.begin(), level.slice.end(), slice) - level.slice.begin();
      if (run < level.slice.size() && level.slice[run] == slice) {
        equations.add_up(level.starts[run], level.starts[run + 1]);
        equations.add_to(matrix, vector);
      }
      const double jitter = kJitter * static_cast<double>(unknowns) * matrix.diagonal().maxCoeff();
      matrix.diagonal().array() += jitter;
      vector += jitter * current.row(slice).transpose();
      factor_in_place(matrix);
      matrix.triangularView<Eigen::Lower>().solveInPlace(vector);
      vector += slices.row(slice).transpose();
      matrix.transpose().triangularView<Eigen::Upper>().solveInPlace(vector);
      slices.row(slice) = vector.transpose();
    }
  };
  const Count count = ceil_div(level.size - range.first, range.step);
  if (unknowns > kMostUnknownsForOneThread) return solve_some(0, count);
  const auto affordable = static_cast<Count>(kFlopsInATask / std::pow(unknowns, 3));
  parallel_blocks(count, std::max<Count>(1, std::min(ceil_div(count, 256), affordable)),
                  solve_some);
}

TTALS_INSTANTIATE(solve_slices);

}  // namespace ttals
