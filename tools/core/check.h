// What the core's checks share. tools/check-core.R builds and runs them.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace check {

// The groups. Each uses the kernels that are chosen at the time.
void operations();
void tapes();
void rows();
void products();
void generator();
void normals();
void ziggurat();
void resampling();
void engine();

void expect(bool holds, const std::string& what);

// A NaN is near only to a NaN, and an infinity only to itself.
bool is_near(double got, double wanted, double tolerance);
void expect_near(double got, double wanted, double tolerance, const std::string& what);

// Within four standard errors. It fails too if they are above `most_error`, and so too wide to
// show a fault.
void expect_mean(const std::vector<double>& draws, double wanted, double most_error,
                 const std::string& what);

// SplitMix64, for inputs that owe nothing to the code under test or to the standard library.
class Numbers {
 public:
  explicit Numbers(const std::uint64_t key) : state_(key) {}

  std::uint64_t bits() {
    std::uint64_t z = state_ += 0x9E3779B97F4A7C15ULL;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL;
    return z ^ (z >> 31);
  }
  double between(const double low, const double high) {
    return low + (high - low) * (static_cast<double>(bits() >> 12) + 0.5) * 0x1p-52;
  }
  void fill(double* out, const std::size_t count, const double low, const double high) {
    for (std::size_t i = 0; i < count; ++i) out[i] = between(low, high);
  }

 private:
  std::uint64_t state_;
};

}  // namespace check
