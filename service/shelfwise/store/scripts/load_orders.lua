#!lua
-- Records the orders of an export. Unlike live orders, they are refused when memory is full.
--include orders
