// Which data each place on a grid is analysed with, and how much each of them counts there.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "methods/ensemble/transform.h"

namespace ipf {

struct Grid {
  using Point = std::array<int, 2>;
  static constexpr int kNowhere = -1;

  double half_width = kInf;
  std::vector<Point> points;  // of each state, from 0 or kNowhere; empty without localisation
  Point extents{};
  std::array<bool, 2> periodic{};
};

// A series lies wherever the states that it reads do. States with no place form one more site,
// which takes all the data at full weight.
class Localisation {
 public:
  Localisation(const Model& model, const Grid& grid);

  // Before each analysis, as a covariate may say which states a series reads. Series are
  // numbered as in a Sample.
  void place_series(const std::vector<Inputs>& records);

  // Transforms each site's states by its own data. The forecast is the product of each datum's,
  // given the earlier ones near it.
  Forecast analyse(const Innovations& data, const std::vector<int>& series, Matrix& states,
                   Workers& workers) const;

 private:
  struct Reach {
    int series;
    double scale;  // the root of the taper, which multiplies the datum's precision
  };
  struct Site {
    std::vector<int> states;
    std::vector<Reach> reaches;  // in the order of the series
  };

  void place_record(const Inputs& record);
  // By the site's data among the series before `end`. `columns` has each one's in `data`, or -1.
  static Transform transform_at(const Site& site, const Innovations& data,
                                const std::vector<int>& columns, int end);

  const Equations& equations_;
  const Grid grid_;
  std::vector<Site> sites_;
  std::map<Grid::Point, int> site_at_;
  std::vector<int> site_of_;  // each state
  std::vector<int> homes_;    // a site of each series
};

}  // namespace ipf
