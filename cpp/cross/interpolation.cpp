#include "cross/interpolation.hpp"

#include <algorithm>
#include <cmath>

#include "core/parallel.hpp"

namespace ttals {
namespace {

// A new row or column means new fibres at later bonds, so it must be this much better than the old.
constexpr double kLoyalty = 16;
// A pivot is taken if nothing in its row is this much larger. Else the rook moves on.
constexpr double kRookSlack = 8;
constexpr int kRookMoves = 3;
constexpr double kRoundoff = 2e-14;  // of the values that went into a residual

template <class Scalar>
Count largest_at(const std::vector<Scalar>& values) {
  const auto size = [](Scalar value) { return magnitude(value); };
  return std::ranges::max_element(values, {}, size) - values.begin();
}

template <class Scalar>
double largest_in(const std::vector<Scalar>& values) {
  return magnitude(values[largest_at(values)]);
}

template <class Scalar>
void subtract(std::vector<Scalar>& from, Scalar factor, const std::vector<Scalar>& other) {
  for (std::size_t at = 0; at < from.size(); ++at) from[at] -= times(factor, other[at]);
}

// Calls body(item) for each item, on several threads if the work is worth it.
template <class Body>
void for_each_vector(Count count, Count length, const Body& body) {
  parallel_blocks(count, ceil_div(Count{1} << 18, length), [&](Count begin, Count end) {
    for (Count item = begin; item < end; ++item) body(item);
  });
}

// block = sum of lower[p] * upper[p] + residual, where the residual is zero on the pivots' lines.
template <class Scalar>
class PartialLu {
  using Numbers = std::vector<Scalar>;

 public:
  PartialLu(Superblock& block, const CrossLimits& limits, Count most)
      : block_(block), threshold_(limits.threshold), harmless_(limits.harmless), most_(most) {}

  Count rank() const { return std::ssize(pivots_); }
  double residual() const { return residual_; }

  // Eliminates within the columns of these points, with complete pivoting that favours the old.
  void start(const Points& old, const Points& wanted) {
    std::vector<Candidate> candidates = candidates_for(old, wanted);
    std::vector<double> favour(block_.rows(), 1.0);
    for (const Point& point : old) {
      if (const auto row = block_.row_of(point)) favour[*row] = kLoyalty;
    }
    while (!candidates.empty()) {
      for_each_vector(std::ssize(candidates), block_.rows(), [&](Count at) {
        if (rank() > 0) candidates[at].eliminate(pivots_.back().row, lower_.back());
        candidates[at].choose_row(favour);
      });
      const auto best = std::ranges::max_element(candidates, {}, &Candidate::score);
      const double size = magnitude(best->values[best->row]);
      if (rank() > 0 &&
          (best->score == 0 || size * best->favour <= threshold_ || rank() >= most_)) {
        residual_ = best->score == 0 ? 0 : size;
        break;
      }
      add_lower({best->row, best->column}, std::move(best->values));
      candidates.erase(best);
    }
    add_uppers();
  }

  // Adds pivots from the whole block, found from a sample of its cells, while `may_spend` agrees.
  void grow(const std::function<bool(Count)>& may_spend) {
    const Count cost = 2 * (block_.rows() + block_.columns());
    const std::vector<Cell> cells = sample_cells();
    if (cells.empty() || !may_spend(std::ssize(cells))) return;
    Numbers misses = residuals(std::ssize(cells), [&](Count at) { return cells[at]; });
    for (double known = residual_;; known = 0) {
      const Count worst = largest_at(misses);
      residual_ = std::max(known, magnitude(misses[worst]));
      if (magnitude(misses[worst]) <= threshold_ || rank() >= most_ || !may_spend(cost)) return;
      if (!add_by_rook(cells[worst].column)) {
        residual_ = known;
        return;
      }
      for (std::size_t at = 0; at < cells.size(); ++at) {
        misses[at] -= times(lower_.back()[cells[at].row], upper_.back()[cells[at].column]);
      }
    }
  }

  Points pivots() const {
    Points points;
    for (const Cell cell : pivots_) points.push_back(block_.point_at(cell));
    return points;
  }

  // (rows, rank): block(:, J) block(I, J)^-1, which is lower lower(I, :)^-1.
  Buffer<Scalar> core() && {
    for (Count last = rank() - 1; last > 0; --last) {
      for_each_vector(last, block_.rows(), [&](Count at) {
        subtract(lower_[at], lower_[at][pivots_[last].row], lower_[last]);
      });
    }
    Buffer<Scalar> core(block_.rows() * rank());
    for (Count at = 0; at < rank(); ++at) {
      for (Count row = 0; row < block_.rows(); ++row) core[row * rank() + at] = lower_[at][row];
    }
    return core;
  }

 private:
  struct Candidate {
    Count column;
    double favour;
    Numbers values;
    std::vector<double> roundoff;  // for each value: a residual up to this means nothing
    Count row = 0;
    double score = 0;

    void eliminate(Count pivot_row, const Numbers& lower) {
      subtract(values, values[pivot_row], lower);
      const double passed_on = roundoff[pivot_row];
      for (std::size_t at = 0; at < lower.size(); ++at) {
        roundoff[at] = std::max(roundoff[at], passed_on * std::min(1.0, magnitude(lower[at])));
      }
    }
    void choose_row(const std::vector<double>& row_favour) {
      score = 0;
      for (Count at = 0; at < std::ssize(values); ++at) {
        const double size = magnitude(values[at]);
        if (size > roundoff[at] && size * row_favour[at] * favour > score) {
          score = size * row_favour[at] * favour;
          row = at;
        }
      }
    }
  };

  std::vector<Candidate> candidates_for(const Points& old, const Points& wanted) {
    std::vector<Candidate> candidates;
    for (const Points* points : {&old, &wanted}) {
      for (const Point& point : *points) {
        const Count column = block_.column_of(point);
        if (std::ranges::find(candidates, column, &Candidate::column) != candidates.end()) continue;
        candidates.push_back({column, points == &old ? kLoyalty : 1, {}, {}});
      }
    }
    const Count rows = block_.rows();
    const Numbers values = block_.values<Scalar>(rows * std::ssize(candidates), [&](Count at) {
      return Cell{at % rows, candidates[at / rows].column};
    });
    for (const Scalar* next = values.data(); Candidate& candidate : candidates) {
      candidate.values.assign(next, next + rows);
      // A function may lose digits near its zeros, so small values share the roundoff of large
      // ones, but only where that does no harm.
      const double shared = std::min(harmless_, kRoundoff * largest_in(candidate.values));
      for (const Scalar value : candidate.values) {
        candidate.roundoff.push_back(std::max(shared, kRoundoff * magnitude(value)));
      }
      next += rows;
    }
    return candidates;
  }

  void add_lower(Cell pivot, Numbers column) {
    const Scalar value = column[pivot.row];
    // A block of zeros still needs one pivot, to keep the train whole.
    for (Scalar& each : column) each = value != 0.0 ? each / value : 0.0;
    column[pivot.row] = 1;
    pivots_.push_back(pivot);
    lower_.push_back(std::move(column));
  }

  // The pivots' rows are the next bond's fibres, so they cost nothing that it would not.
  void add_uppers() {
    const Count columns = block_.columns();
    const Numbers values = block_.values<Scalar>(
        rank() * columns, [&](Count at) { return Cell{pivots_[at / columns].row, at % columns}; });
    for (Count at = 0; at < rank(); ++at) {
      upper_.emplace_back(&values[at * columns], &values[at * columns] + columns);
    }
    for (Count done = 0; done + 1 < rank(); ++done) {
      for_each_vector(rank() - done - 1, columns, [&](Count later) {
        const Count at = done + 1 + later;
        subtract(upper_[at], lower_[done][pivots_[at].row], upper_[done]);
      });
    }
  }

  Numbers residuals(Count count, const std::function<Cell(Count)>& cell_at) const {
    Numbers values = block_.values<Scalar>(count, cell_at);
    for (Count at = 0; at < count; ++at) {
      const auto [row, column] = cell_at(at);
      for (Count p = 0; p < rank(); ++p) values[at] -= times(lower_[p][row], upper_[p][column]);
    }
    return values;
  }

  // Cells off the pivots' lines: all, if they are few, or else some for each prefix and suffix.
  // Those depend on the prefix and the suffix alone, so later sweeps find them in the cache.
  std::vector<Cell> sample_cells() const {
    const Count height = block_.row_size();
    const Count width = block_.column_size();
    const Count pairs = block_.prefixes() * block_.suffixes();
    const bool takes_all = (height - 1) * (width - 1) <= 4;
    const Count each = takes_all ? height * width : ceil_div(height + width, pairs);
    std::vector<bool> is_row_taken(block_.rows());
    std::vector<bool> is_column_taken(block_.columns());
    for (const Cell pivot : pivots_) is_row_taken[pivot.row] = is_column_taken[pivot.column] = true;
    std::vector<Cell> cells;
    for (Count pair = 0; pair < pairs; ++pair) {
      const Cell corner{pair / block_.suffixes() * height, pair % block_.suffixes() * width};
      for (Count at = 0; at < each; ++at) {
        const Key bits = split_mix(block_.key_at(corner).high, at);
        const Count place = takes_all ? at : static_cast<Count>(bits % (height * width));
        const Cell cell{corner.row + place / width, corner.column + place % width};
        if (!is_row_taken[cell.row] && !is_column_taken[cell.column]) cells.push_back(cell);
      }
    }
    return cells;
  }

  // Returns false if the column's residual is only roundoff.
  bool add_by_rook(Count column) {
    for (int move = 1;; ++move) {
      Numbers down =
          block_.values<Scalar>(block_.rows(), [&](Count row) { return Cell{row, column}; });
      const double roundoff = kRoundoff * largest_in(down);
      for (Count p = 0; p < rank(); ++p) subtract(down, down[pivots_[p].row], lower_[p]);
      const Count row = largest_at(down);
      if (!(magnitude(down[row]) > roundoff)) return false;
      Numbers across =
          block_.values<Scalar>(block_.columns(), [&](Count at) { return Cell{row, at}; });
      for (Count p = 0; p < rank(); ++p) subtract(across, lower_[p][row], upper_[p]);
      if (move == kRookMoves || largest_in(across) <= kRookSlack * magnitude(down[row])) {
        add_lower({row, column}, std::move(down));
        upper_.push_back(std::move(across));
        return true;
      }
      column = largest_at(across);
    }
  }

  Superblock& block_;
  double threshold_, harmless_;
  Count most_;
  double residual_ = 0;
  std::vector<Cell> pivots_;
  std::vector<Numbers> lower_, upper_;
};

// `before` is the count of evaluations at which the half sweep began.
template <class Scalar>
Interpolation interpolate_in(const Oracle& oracle, std::vector<Points> pivots, const Points& wanted,
                             const CrossLimits& limits, Count before) {
  const auto may_spend = [&](Count cost) {
    return oracle.cache.evaluations() - before + cost <= limits.evaluations;
  };
  const Points end{Point(oracle.order())};
  const Count bonds = oracle.order() - 1;
  Interpolation result;
  for (Count bond = 0; bond < bonds; ++bond) {
    Superblock block(oracle, bond, bond > 0 ? pivots[bond - 1] : end,
                     bond + 1 < bonds ? pivots[bond + 1] : end);
    PartialLu<Scalar> lu(block, limits, limits.ranks[bond]);
    const Count columns_cost = std::ssize(wanted) * (block.rows() + block.columns());
    lu.start(pivots[bond], may_spend(columns_cost) ? wanted : Points());
    lu.grow(may_spend);
    pivots[bond] = lu.pivots();
    result.residual = std::max(result.residual, lu.residual());
    result.cores.emplace_back(std::move(lu).core());
    if (bond + 1 < bonds) continue;
    const Count size = block.column_size();
    const auto last = block.values<Scalar>(std::ssize(pivots[bond]) * size, [&](Count at) {
      return Cell{*block.row_of(pivots[bond][at / size]), at % size};
    });
    Buffer<Scalar> core(std::ssize(last));
    std::ranges::copy(last, core.data());
    result.cores.emplace_back(std::move(core));
  }
  result.pivots = std::move(pivots);
  return result;
}

}  // namespace

Interpolation interpolate(const Oracle& oracle, const std::vector<Points>& pivots,
                          const Points& wanted, const CrossLimits& limits) {
  return oracle.cache.in_its_type([&, before = oracle.cache.evaluations()]<class Scalar>(Scalar) {
    return interpolate_in<Scalar>(oracle, pivots, wanted, limits, before);
  });
}

}  // namespace ttals
