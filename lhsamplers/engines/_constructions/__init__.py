"""The mathematics of placing points, apart from the engines that offer it."""
