cmake_minimum_required(VERSION 3.20)
project(constrained_cov_examples C CXX)

find_package(ament_cmake REQUIRED)
find_package(constrained_cov_msgs REQUIRED)
find_package(Eigen3 REQUIRED)
add_executable(eigen_estimator eigen_estimator.cpp)
target_link_libraries(eigen_estimator ${constrained_cov_msgs_TARGETS} Eigen3::Eigen)

find_package(Ceres 2.1 QUIET)
if(Ceres_FOUND)
  add_executable(ceres_estimator ceres_estimator.cpp)
  target_link_libraries(ceres_estimator ${constrained_cov_msgs_TARGETS} Ceres::ceres)
endif()

ament_package()
