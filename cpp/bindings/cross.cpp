#include <algorithm>

#include "bindings/engine.hpp"
#include "cross/interpolation.hpp"
#include "cross/search.hpp"

namespace ttals::bindings {
namespace {

// `function` takes (count, order) indices, and has checked the values that it returns.
EntryCache::Function calling(const py::function& function, Count order) {
  return [&function, order](std::span<const Count> indices) {
    const py::gil_scoped_acquire held;
    const Count count = std::ssize(indices) / order;
    const py::object found = function(Array<Count>({count, order}, indices.data()));
    return with_operands(
        is_complex(found), [&]<class Scalar>(Operands<Scalar> operands) -> OwnedValues {
          const std::span numbers = span_of(operands.array(found));
          require(std::ssize(numbers) == count, "expected a value for each row of indices");
          Buffer<Scalar> values(count);
          std::ranges::copy(numbers, values.data());
          return values;
        });
  };
}

py::array cached_entries(EntryCache& cache, const py::function& function,
                         const Array<Count>& indices) {
  const Count order = cache.order();
  require(indices.ndim() == 2 && indices.shape(1) == order, "expected (count, order) indices");
  std::vector<PointKey> keys(indices.shape(0));
  for (Count at = 0; at < indices.size(); ++at) {
    PointKey& key = keys[at / order];
    key = key + PointKey::of(at % order, static_cast<Index>(indices.data()[at]));
  }
  const auto locate = [&](Count at, Count* out) { std::copy_n(indices.data(at), order, out); };
  return cache.in_its_type([&]<class Scalar>(Scalar) -> py::array {
    const auto values = cache.fetch<Scalar>(keys, locate, calling(function, order));
    return Array<Scalar>(std::ssize(values), values.data());
  });
}

bool are_within(const Points& points, const std::vector<Count>& sizes) {
  const auto is_index = [](Index index, Count size) { return index >= 0 && index < size; };
  return std::ranges::all_of(
      points, [&](const Point& point) { return std::ranges::equal(point, sizes, is_index); });
}

// All lists and indices are in the sweep's order, which is the tensor's unless it is mirrored.
py::tuple half_sweep(EntryCache& cache, const py::function& function, std::vector<Count> sizes,
                     bool is_mirrored, const std::vector<Points>& pivots, const Points& wanted,
                     std::vector<Count> ranks, double threshold, double harmless,
                     Count evaluations) {
  const auto are_inside = [&](const Points& points) { return are_within(points, sizes); };
  require(std::ssize(sizes) == cache.order() && sizes.size() == pivots.size() + 1 &&
              ranks.size() == pivots.size() && std::ranges::none_of(pivots, &Points::empty) &&
              std::ranges::all_of(pivots, are_inside) && are_inside(wanted),
          "the pivots do not suit the shape");
  const EntryCache::Function call = calling(function, cache.order());
  const Oracle oracle{cache, call, std::move(sizes), is_mirrored};
  const CrossLimits limits{std::move(ranks), threshold, harmless, evaluations};
  Interpolation found = without_gil([&] { return interpolate(oracle, pivots, wanted, limits); });
  py::list cores;
  for (OwnedValues& core : found.cores) cores.append(to_vector(std::move(core)));
  return py::make_tuple(found.pivots, cores, found.residual);
}

// The train, if there is a mode for each of the points and they lie within it.
template <class Scalar>
ScaledTrain<Scalar> train_around(const std::vector<Core<Scalar>>& cores, double scale,
                                 const Points& points, const Array<Count>& modes) {
  ScaledTrain<Scalar> train{cores, scale};
  std::vector<Count> sizes(cores.size());
  std::ranges::transform(train.cores, sizes.begin(), &Core<Scalar>::size);
  require(!cores.empty() && train.cores.back().inner == 1 &&
              std::ranges::none_of(train.cores, &Core<Scalar>::is_factored) &&
              modes.size() == std::ssize(points) && are_within(points, sizes),
          "the points do not suit the train");
  return train;
}

py::tuple ascend_from(EntryCache& cache, const py::function& function, const py::list& cores,
                      double scale, Points points, const Array<Count>& fixed_modes, bool are_digits,
                      double least) {
  require(fixed_modes.size() == std::ssize(points), "the points do not suit the train");
  require(std::ssize(cores) == cache.order(), "the train does not suit the function");
  std::vector<Ascent> ascents;
  for (const Count* mode = fixed_modes.data(); const Point& point : points) {
    ascents.push_back({point, *mode++});
  }
  const EntryCache::Function call = calling(function, cache.order());
  with_operands(is_complex(cores), [&](auto operands) {
    const auto train = train_around(operands.chain(cores), scale, points, fixed_modes);
    without_gil([&] { ascend_lines(train, cache, call, are_digits, least, ascents); });
  });
  std::vector<double> heights(points.size());
  std::vector<double> log_widths(points.size());
  std::ranges::transform(ascents, points.begin(), &Ascent::point);
  std::ranges::transform(ascents, heights.begin(), &Ascent::height);
  std::ranges::transform(ascents, log_widths.begin(), &Ascent::log_width);
  return py::make_tuple(points, heights, log_widths);
}

// (jumps, 2, order): both sides of each, from those that survived the most refinements.
Array<Count> jumps_of(const py::list& cores, double scale, const Points& starts,
                      const Array<Count>& modes, double least) {
  const Count order = std::ssize(cores);
  require(std::ranges::all_of(span_of(modes), [&](Count at) { return at >= 0 && at < order; }),
          "a mode is out of range");
  const auto jumps = with_operands(is_complex(cores), [&](auto operands) {
    const auto train = train_around(operands.chain(cores), scale, starts, modes);
    return without_gil([&] { return find_jumps(train, starts, span_of(modes), least); });
  });
  Array<Count> sides({Count{std::ssize(jumps)}, Count{2}, order});
  for (Count* out = sides.mutable_data(); const Jump& jump : jumps) {
    out = std::ranges::copy(jump.high, std::ranges::copy(jump.low, out).out).out;
  }
  return sides;
}

py::array listed(EntryCache& cache, const py::function& function, const std::vector<Count>& sizes) {
  require(std::ssize(sizes) == cache.order(), "the shape does not suit the function");
  const EntryCache::Function call = calling(function, cache.order());
  return to_vector(without_gil([&] { return cache.list_all(sizes, call); }));
}

py::tuple contents_of(const EntryCache& cache) {
  const Count count = std::ssize(cache.keys());
  const auto values = with_operands(cache.is_complex(), [&]<class Scalar>(Operands<Scalar>) {
    Buffer<Scalar> all(count);
    for (Count at = 0; at < count; ++at) all[at] = cache.value<Scalar>(at);
    return to_vector(OwnedValues(std::move(all)));
  });
  return py::make_tuple(
      Array<Key>({count, Count{2}}, reinterpret_cast<const Key*>(cache.keys().data())), values);
}

void restore(EntryCache& cache, const Array<Key>& keys, const py::object& given) {
  const py::array values = as_values(given);
  require(keys.size() == 2 * values.size(), "expected a key for each value");
  cache.restore({reinterpret_cast<const PointKey*>(keys.data()), span_of(keys).size() / 2},
                view_of_values(values));
}

}  // namespace

void bind_cross(py::module_& module) {
  py::class_<EntryCache>(module, "EntryCache", py::module_local())
      .def(py::init<Count, Count>())
      .def("entries", &cached_entries)
      .def("half_sweep", &half_sweep)
      .def("ascend", &ascend_from)
      .def("list_all", &listed)
      .def("contents", &contents_of)
      .def("restore", &restore);
  module.def("find_jumps", &jumps_of);
}

}  // namespace ttals::bindings
