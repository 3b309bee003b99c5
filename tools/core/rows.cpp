// The kernels on rows and matrices against plain loops.
#include <algorithm>
#include <array>
#include <functional>
#include <numeric>

#include "base/kernels.h"
#include "check.h"

namespace check {
namespace {

using namespace ipf;

constexpr double kRounding = 1e-14;

// Gives a kernel three rows of input and one to change, which must stay as it is past `lanes`.
class RowCheck {
 public:
  explicit RowCheck(const int count) : lanes(count), in(3), before(1) {
    Numbers numbers(count);
    numbers.fill(in.data(), in.size(), -2, 2);
    numbers.fill(before.data(), before.size(), -2, 2);
  }

  void operator()(const std::string& name, const std::function<void(double* out)>& kernel,
                  const std::function<double(int lane)>& wanted) const {
    LaneMatrix out = before;
    kernel(out.data());
    for (int i = 0; i < kBlockSize; ++i) {
      const double value = i < lanes ? wanted(i) : before[0][i];
      expect_near(out[0][i], value, kRounding * (1 + std::fabs(value)), name);
    }
  }

  const int lanes;
  LaneMatrix in, before;
};

void arithmetic(const int lanes) {
  const RowCheck row(lanes);
  const double *a = row.in[0], *b = row.in[1], *c = row.in[2], *old = row.before[0];
  const std::array factors{0.5, -3.0};
  row(
      "combine",
      [&](double* out) { kernels().combine(out, out, 1, factors.data(), a, 2, 0.3, lanes); },
      [&](const int i) { return 0.3 * (old[i] + 1 + 0.5 * a[i] - 3 * b[i]); });
  const std::array chosen{2, 0};
  const std::array rounded{0.5F, -3.0F};
  row(
      "add_rows",
      [&](double* out) { kernels().add_rows(out, rounded.data(), a, chosen.data(), 2, lanes); },
      [&](const int i) { return old[i] + 0.5 * c[i] - 3 * a[i]; });
  row(
      "fill_row", [&](double* out) { fill_row(out, 7, lanes); }, [](int) { return 7; });
  row(
      "add_products", [&](double* out) { kernels().add_products(out, 0.3, a, b, 2, lanes); },
      [&](const int i) { return old[i] + 0.3 * (a[i] * b[i] + b[i] * c[i]); });
  const auto steered = [&](const int i) {
    return b[i] > 0 ? std::clamp(a[i], -10.0, 10.0) + old[i] / 2 : old[i];
  };
  row(
      "steer", [&](double* out) { kernels().steer(out, a, 2, b, LaneMatrix(1).data(), lanes); },
      steered);
  row(
      "steer's density",
      [&](double* out) {
        LaneMatrix noise(1);
        std::copy_n(c, lanes, noise.data());
        kernels().steer(noise.data(), a, 2, LaneMatrix(1).data(), out, lanes);
      },
      [&](const int i) {
        return old[i] + c[i] * c[i] / 2 - 2 * std::pow(c[i] - std::clamp(a[i], -10.0, 10.0), 2);
      });
  row(
      "dot_rows", [&](double* out) { kernels().dot_rows(out, a, b, 2, lanes); },
      [&](const int i) {
        return i < 2 ? std::inner_product(a, a + lanes, i == 0 ? b : c, 0.0) : old[i];
      });
  row(
      "copy_where", [&](double* out) { kernels().copy_where(out, a, b, b[5], lanes); },
      [&](const int i) { return i == 5 ? a[i] : old[i]; });
  row(
      "mirror", [&](double* out) { kernels().mirror(out, a, lanes); },
      [&](const int i) { return i % 2 ? -a[i / 2] : a[i / 2]; });
  row(
      "log_correction", [&](double* out) { kernels().log_correction(out, a, 0.7, lanes); },
      [&](const int i) {
        const double reading = a[i] > 0 ? 2 * std::tanh(std::log(a[i] / 0.7) / 2) : -2;
        return 0.7 * reading - (a[i] - 0.7);
      });
  row(
      "cap", [&](double* out) { kernels().cap(out, 0.5, lanes); },
      [&](const int i) { return std::min(old[i], 0.5); });
}

// With noise u drawn from a normal of precision 1 + rho^2 (pivot^2 - 1), and then read back.
void rescaling(const int lanes) {
  const RowCheck row(lanes);
  const double *reference = row.in[0], *ratio = row.in[1];
  LaneMatrix noise(1);
  for (const double* drawn_from : {reference, static_cast<const double*>(nullptr)}) {
    LaneMatrix shift = row.before;
    row(
        "rescale",
        [&](double* out) {
          kernels().rescale(shift.data(), noise.data(), drawn_from, ratio, 2, 0.4, out, lanes);
        },
        [&](const int i) {
          return row.before[0][i] +
                 (std::log1p(3 * ratio[i] * ratio[i]) - reference[i] * reference[i]) / 2;
        });
  }
}

void weights(const int lanes) {
  RowCheck row(lanes);
  double *a = row.in[0], *b = row.in[1];
  const double *c = row.in[2], *old = row.before[0];
  expect(kernels().all_finite(a, 3, lanes), "all_finite of numbers");
  b[lanes - 1] = kNaN;
  expect(!kernels().all_finite(a, 3, lanes), "all_finite of a NaN");
  a[3] = -kInf;
  expect(!kernels().all_finite(a, 1, lanes), "all_finite of -Inf");
  row(
      "log_sum", [&](double* out) { kernels().log_sum(out, out, a, kBlockSize, 2, lanes); },
      [&](const int i) {
        return std::log(std::exp(old[i]) + std::exp(a[i]) +
                        (std::isnan(b[i]) ? 0 : std::exp(b[i])));
      });
  const std::array<double, 3> means{-1, 0.4, 30}, precisions{0.5, 4, 1}, heights{0, -3, -1};
  row(
      "log_normal_mixture",
      [&](double* out) {
        kernels().log_normal_mixture({means.data(), precisions.data(), heights.data(), 3, 200}, -2,
                                     0.05, out, lanes);
      },
      [&](const int i) {
        double sum = 0;
        for (int k = 0; k < 3; ++k) {
          sum += std::exp(heights[k] - std::pow((0.05 * i - 2 - means[k]) * precisions[k], 2) / 2);
        }
        return std::log(sum);
      });
  b[0] = kInf;
  row(
      "discard_undefined",
      [&](double* out) { kernels().discard_undefined(std::copy_n(b, lanes, out) - lanes, lanes); },
      [&](const int i) { return std::isfinite(b[i]) ? b[i] : -kInf; });

  const double top = *std::max_element(a, a + lanes);
  WeightSums sums{};
  row(
      "exponentiate", [&](double* out) { sums = kernels().exponentiate(out, a, lanes); },
      [&](const int i) { return std::exp(a[i] - top); });
  std::array<double, 4> wanted{};
  for (int i = 0; i < lanes; ++i) {
    const double w = b[i] = std::exp(a[i] - top), deviation = c[i] - 0.2;
    wanted = {wanted[0] + w, wanted[1] + w * w, wanted[2] + w * deviation,
              wanted[3] + w * deviation * deviation};
  }
  std::array got{sums.sum, sums.sum_squares, kNaN, kNaN};
  kernels().moments(c, b, 0.2, &got[2], lanes);
  expect_near(sums.log_scale, top, 0, "the scale of the weights");
  for (int k = 0; k < 4; ++k) expect_near(got[k], wanted[k], lanes * kRounding, "a weighted sum");
}

void uniforms(const int lanes) {
  RowCheck row(lanes);
  const std::uint64_t first = 0xFEDCBA9876543210ULL, step = 0x9E3779B97F4A7C15ULL;
  row(
      "progression", [&](double* out) { kernels().progression(out, first, step, lanes); },
      [&](const int i) { return static_cast<double>(first + i * step) * 0x1p-64; });

  LaneMatrix p(1);
  kernels().progression(p.data(), first, step, lanes);
  std::fill_n(row.in[0], 2 * kBlockSize, std::log(0.25));
  std::fill_n(row.in[2], kBlockSize, std::log(0.5));
  LaneMatrix place = p;
  row(
      "pick", [&](double* out) { kernels().pick(out, place.data(), row.in[0], 2, lanes); },
      [&](const int i) { return std::min(std::floor(4 * p[0][i]), 2.0); });
  for (int i = 0; i < lanes; ++i) {
    const double u = p[0][i];
    expect_near(place[0][i], std::fmod(u < 0.5 ? 4 * u : 2 * u, 1), kRounding, "a pick's place");
  }

  for (int i = 0; i < 16; ++i) p[0][i] = std::pow(0.1, i + 1);
  LaneMatrix z = p;
  kernels().normal_quantiles(z.data(), lanes);
  for (int i = 0; i < lanes; ++i) {
    const double x = z[0][i];
    expect_near(normal_probability(x) / p[0][i], 1, kRounding * (1 + x * x), "a normal quantile");
  }
}

// The arrays start off a cache line, and the rows between the columns must stay as they are.
void product(const int height, const int width, const int depth, const bool transposed) {
  const int stride = height + 3;
  std::vector<double> a(1 + stride * depth), b(depth * width), c(1 + stride * width);
  Numbers numbers(3);
  for (std::vector<double>* each : {&a, &b, &c}) numbers.fill(each->data(), each->size(), -1, 1);
  const int down = transposed ? width : 1, across = transposed ? 1 : depth;
  std::vector<double> wanted = c;
  for (int j = 0; j < width; ++j) {
    for (int k = 0; k < depth; ++k) {
      for (int i = 1; i <= height; ++i) {
        wanted[j * stride + i] -= 0.7 * a[k * stride + i] * b[k * down + j * across];
      }
    }
  }
  kernels().multiply_add(
      {&c[1], stride, &a[1], stride, b.data(), down, across, height, width, depth, -0.7});
  const auto agree = [&](const double x, const double y) {
    return is_near(x, y, depth * kRounding);
  };
  expect(std::equal(c.begin(), c.end(), wanted.begin(), agree),
         "a product of " + std::to_string(height) + " by " + std::to_string(width));
}

}  // namespace

void rows() {
  for (int lanes = kLaneGroup; lanes <= kBlockSize; lanes += kLaneGroup) {
    arithmetic(lanes);
    rescaling(lanes);
    weights(lanes);
    uniforms(lanes);
  }
}

void products() {
  for (int height = kMaxWidth; height <= 50; ++height) {
    for (int width = 1; width <= 9; ++width) {
      for (const bool transposed : {false, true})
        product(height, width, 1 + height % 7, transposed);
    }
  }
}

}  // namespace check
