# Plots in base graphics. They draw the tables as they are, with risks in percent.

line_colours <- c("#0072B2", "#D55E00")
effect_titles <- c(TE = "Total effect", IDE = "Direct effect", IIE = "Indirect effect")

plot.semicomp_effects <- function(x, quantities = c("TE", "IDE", "IIE"), time = NULL, ...) {
  refuse_further(...)
  if ("covariate" %in% names(x$table)) {
    plot_forests(x, quantities, time, function(rows) paste(rows$covariate, "=", rows$level))
    return(invisible(x))
  }
  if (!is.null(time)) {
    refuse("time serves a forest plot by group. These curves are drawn at all their times.")
  }
  rows_of(x$table, quantities)
  pairs <- by_pair(in_units(x$table))
  panels <- 1 + length(quantities)
  layout <- if (length(pairs) == 1) rev(grDevices::n2mfrow(panels)) else c(min(length(pairs), 3), panels)
  before <- graphics::par(mfrow = layout, mar = c(4, 4.5, 3, 1), mgp = c(2.6, 0.7, 0), las = 1, bty = "l")
  on.exit(graphics::par(before))
  for (rows in pairs) {
    plot_curves(x, rows)
    limits <- value_range(rows_of(rows, quantities))
    for (quantity in quantities) {
      plot_effect(x, rows_of(rows, quantity), limits)
    }
  }
  invisible(x)
}

plot.semicomp_sensitivity <- function(x, quantities = c("TE", "IDE", "IIE"), time = NULL, ...) {
  refuse_further(...)
  plot_forests(x, quantities, time, function(rows) rows$scenario)
  invisible(x)
}

is_risk <- function(table) {
  table$measure[[1]] %in% c("risk", "survival")
}

in_units <- function(table) {
  scaled <- c("estimate", "lower", "upper")
  table[scaled] <- table[scaled] * if (is_risk(table)) 100 else 1
  table
}

with_unit <- function(words, unit) {
  if (is.null(unit)) words else paste0(words, " (", unit, ")")
}

difference_label <- function(x) {
  with_unit("Difference", if (is_risk(x$table)) "percentage points" else x$time_unit)
}

effect_title <- function(quantity) {
  if (quantity %in% names(effect_titles)) paste0(effect_titles[[quantity]], " (", quantity, ")") else quantity
}

value_range <- function(rows) {
  range(0, rows$estimate, rows$lower, rows$upper, na.rm = TRUE)
}

time_panel <- function(x, rows, limits, label, title, subtitle) {
  graphics::plot(NA, xlim = range(0, rows$time), ylim = limits, xlab = with_unit("Time", x$time_unit), ylab = label)
  graphics::title(title, line = 1.6, cex.main = 1)
  graphics::mtext(subtitle, line = 0.3, cex = 0.8 * graphics::par("cex"), col = "grey35")
  if (any(rows$extrapolated)) {
    from <- min(rows$time[rows$extrapolated])
    graphics::abline(v = from, lty = 3, col = "grey35")
    graphics::text(from, limits[[1]], "extrapolated", adj = c(0, -0.4), srt = 90, cex = 0.8, col = "grey35")
  }
}

plot_curves <- function(x, rows) {
  curves <- rows_of(rows, c("F(0)", "F(1)"))
  label <- with_unit("Estimate", if (is_risk(rows)) "%" else x$time_unit)
  title <- sub("^(.)", "\\U\\1", measured(x), perl = TRUE)
  time_panel(x, curves, value_range(curves) * 1.25, label, title, sprintf("%g%% intervals", 100 * x$level))
  for (arm in 1:2) {
    draw_band(rows_of(curves, sprintf("F(%d)", arm - 1)), line_colours[[arm]], arm, shift = arm - 1.5)
  }
  graphics::legend("topleft", c(rows$control[[1]], rows$treated[[1]]), col = line_colours, lty = 1:2, bty = "n")
}

plot_effect <- function(x, rows, limits) {
  time_panel(x, rows, limits, difference_label(x), effect_title(rows$quantity[[1]]), pair_title(rows))
  graphics::abline(h = 0, col = "grey50")
  draw_band(rows, "black", 1)
}

# A line through few times would suggest a shape that was not computed, so those get points.
draw_band <- function(rows, colour, dash, shift = 0) {
  if (nrow(rows) < 10) {
    at <- rows$time + shift * 0.015 * max(rows$time)
    graphics::segments(at, rows$lower, at, rows$upper, col = colour, lty = dash)
    return(graphics::points(at, rows$estimate, col = colour, pch = 19))
  }
  limited <- rows[!is.na(rows$lower), ]
  shade <- grDevices::adjustcolor(colour, 0.16)
  graphics::polygon(c(limited$time, rev(limited$time)), c(limited$lower, rev(limited$upper)), col = shade, border = NA)
  graphics::lines(rows$time, rows$estimate, col = colour, lty = dash, lwd = 2)
}

# A page for each pair of arms, with a panel for each effect and a line for each row that `name_rows` names.
plot_forests <- function(x, quantities, time, name_rows) {
  table <- in_units(rows_of(x$table, quantities))
  time <- if (is.null(time)) max(table$time) else time
  if (!time %in% table$time) {
    refuse("time must be one of ", toString(unique(table$time)), ".")
  }
  before <- graphics::par(no.readonly = TRUE)
  on.exit(graphics::par(before))
  when <- if (is.null(x$time_unit)) paste("time", time) else paste(time, x$time_unit)
  for (rows in by_pair(table[table$time == time, ])) {
    graphics::par(mfrow = c(1, length(quantities)), mar = c(4, 0.7, 2, 0.7), mgp = c(2.4, 0.7, 0), cex = 0.8)
    width <- max(graphics::strwidth(name_rows(rows), "inches")) + 0.2
    graphics::par(omi = c(0, min(width, 0.5 * graphics::par("din")[[1]]), 0.4, 0))
    for (quantity in quantities) {
      panel <- rows_of(rows, quantity)
      plot_forest(panel, value_range(rows), if (quantity == quantities[[1]]) name_rows(panel))
    }
    graphics::mtext(difference_label(x), side = 1, line = -1.6, outer = TRUE, cex = 0.8)
    title <- sprintf("%s: %s by %s, with %g%% intervals", pair_title(rows), measured(x), when, 100 * x$level)
    graphics::mtext(title, line = 0.7, outer = TRUE, cex = 0.8, at = 1, adj = 1.03)
  }
}

plot_forest <- function(rows, limits, names) {
  place <- rev(seq_len(nrow(rows)))
  graphics::plot(NA, xlim = limits, ylim = c(0.5, nrow(rows) + 0.5), yaxt = "n", xlab = "", ylab = "", bty = "n")
  graphics::title(effect_title(rows$quantity[[1]]), cex.main = 1)
  graphics::abline(v = 0, col = "grey50")
  graphics::segments(rows$lower, place, rows$upper, place)
  graphics::points(rows$estimate, place, pch = 21, bg = ifelse(rows$extrapolated, "white", "black"))
  if (!is.null(names)) {
    graphics::mtext(names, side = 2, at = place, line = 0.5, las = 1, cex = 0.8)
  }
}
